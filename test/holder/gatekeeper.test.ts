// Changes of the members, and orders, that arrive while the gate is on the move.
import { expect, test, vi } from 'vitest';
import { Gatekeeper } from '../../src/holder/gatekeeper.ts';

/** The data of member 1 is in use, so that the gate cannot let go of it. */
function stage() {
  let listener;
  let members = [{ index: 0 }, { index: 1 }];
  const done = () => Promise.resolve();
  const tenure = {
    state: { kind: 'online' },
    leased: true,
    lease: { untilMs: Infinity },
    world: { clock: { nowMs: () => 0 } },
    listen: (each) => (listener = each),
    writeDeadlineMs: () => Infinity,
    fault: vi.fn(),
  };
  const guard = {
    canResume: true,
    open: vi.fn(done),
    hold: done,
    fail: vi.fn(done),
    setMembers: (wanted) => (wanted.length < 2 ? Promise.reject(new Error('it is in use')) : done()),
  };
  const keeper = new Gatekeeper({
    tenure,
    guard,
    exposure: { members: () => members, assertEnoughData() {} },
    beside: { locate: done, objectionToResume: done, onHeld() {} },
    log: { info() {}, warn() {}, error() {} },
    suspendTimeoutMs: () => 0,
    onFault() {},
  });
  async function alienate() {
    members = [{ index: 0 }];
    listener({ kind: 'alienated', path: 'd1' });
    await new Promise(setImmediate);
  }
  const faults = () =>
    vi.waitFor(() => expect(tenure.fault).toHaveBeenCalledWith(expect.stringContaining('d1 now belongs to another')));
  return { keeper, tenure, guard, alienate, faults, emit: (event) => listener(event) };
}

test('a member that another pool takes is noticed during the first opening', async () => {
  const { keeper, guard, alienate, faults } = stage();
  guard.open.mockImplementationOnce(alienate);
  await keeper.open();
  await faults();
});

test('and while the gate opens again', async () => {
  const { keeper, guard, alienate, faults, emit } = stage();
  await keeper.open();
  guard.open.mockImplementationOnce(alienate);
  emit({ kind: 'suspended', cause: 'a stall' });
  emit({ kind: 'resumed' });
  await faults();
});

test('and during an export that is refused', async () => {
  const { keeper, alienate, faults } = stage();
  await keeper.open();
  keeper.closing = true;
  await alienate();
  keeper.carryOn();
  await faults();
});

test('nothing resumes during an export', async () => {
  const { keeper } = stage();
  await keeper.open();
  keeper.closing = true;
  await expect(keeper.resume()).rejects.toThrow('it is being exported.');
});

test('no failmode applies to an import whose lease ends as its gate opens', async () => {
  const { keeper, tenure, guard, emit } = stage();
  tenure.leased = false;
  await expect(keeper.open()).rejects.toThrow('the lease lapsed while the gate was set up');
  emit({ kind: 'faulted', reason: 'the lease lapsed' });
  expect(guard.fail).not.toHaveBeenCalled();
});
