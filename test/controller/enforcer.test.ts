// The enforcer with stand-ins for the cluster tools, for the faults and the long times that a real cluster cannot give.
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Enforcer } from '../../src/controller/enforcer.ts';
import { bootClock } from '../../src/linux/boot-clock.ts';
import { runTool } from '../../src/linux/run-tool.ts';
import { parseClusterState } from '../../src/pacemaker/cluster-state.ts';
import { configurationOf, pairs, suspectOf, viewOf } from './views.ts';

vi.mock('../../src/linux/run-tool.ts');
beforeEach(() => void vi.mocked(runTool).mockReset().mockResolvedValue({ exitCode: 0, stdout: '' }));
afterEach(() => vi.restoreAllMocks());

const FROM = { self: 'n2', fenceLimit: 3 };
const calls = () => vi.mocked(runTool).mock.calls.map(([tool, args]) => `${tool} ${args.join(' ')}`);
const enforcerSeeing = (view) => new Enforcer({ refresh: async () => view }, { info() {} });
const alarmed = (suspects = [suspectOf()]) => ({
  resources: ['tank'],
  audits: new Map(
    suspects.map((suspect, at) => [at, { episode: { suspect, provenMs: 0, alarm: {} }, startOver() {} }]),
  ),
  review() {},
  respond: vi.fn(),
});

test("counts the attempt first, and fences in the cluster's own way", async () => {
  const view = viewOf({ configuration: configurationOf({ options: { 'stonith-action': 'off' } }) });
  await enforcerSeeing(view).step([alarmed()], view, FROM);
  expect(calls()).toEqual([
    'crm_attribute --lifetime=forever --node=n1 --name=mmp-fence-count --update=1',
    expect.stringMatching(/^stonith_admin --fence=n1 /),
  ]);
});

test('an intruder that cannot be fenced does not shield another in the same pool', async () => {
  await enforcerSeeing(viewOf()).step([alarmed([suspectOf({ node: 'stranger' }), suspectOf()])], viewOf(), FROM);
  expect(calls().at(-1)).toMatch(/^stonith_admin --reboot=n1 /);
});

test('does not fence if the attempt cannot be counted', async () => {
  vi.mocked(runTool).mockRejectedValue(new Error('no answer'));
  const monitor = alarmed();
  await enforcerSeeing(viewOf()).step([monitor], viewOf(), FROM);
  expect(calls()).toEqual([expect.stringMatching(/^crm_attribute/)]);
  expect(monitor.respond).toHaveBeenCalledWith('fencing n1 failed: no answer', monitor.audits.get(0));
});

test('does not fence if a last look shows that quorum has gone', async () => {
  await enforcerSeeing(viewOf({ quorate: false })).step([alarmed()], viewOf(), FROM);
  expect(calls()).toEqual([]);
});

test('does not fence if quorum goes while the attempt is being counted', async () => {
  const refresh = async () => viewOf({ quorate: calls().length === 0 });
  await new Enforcer({ refresh }, {}).step([alarmed()], viewOf(), FROM);
  expect(calls()).toEqual([expect.stringMatching(/^crm_attribute/)]);
});

test('makes the last attempt although its own count has used the limit up', async () => {
  const counted = (count) => `<node uname="n1">${pairs('instance_attributes', { 'mmp-fence-count': count })}</node>`;
  const refresh = async () => viewOf({ configuration: configurationOf({ nodes: counted(2 + calls().length) }) });
  await new Enforcer({ refresh }, {}).step([alarmed()], viewOf(), FROM);
  expect(calls()).toEqual([expect.stringMatching(/--update=3$/), expect.stringMatching(/^stonith_admin/)]);
});

test('gives the limit back only after ten minutes online without a break', async () => {
  const count = pairs('instance_attributes', { 'mmp-fence-count': 3 });
  const configuration = configurationOf({ nodes: `<node uname="n1">${count}</node>` });
  const enforcer = enforcerSeeing();
  const at = (minute, online) => {
    vi.spyOn(bootClock, 'nowMs').mockReturnValue(minute * 60_000);
    return enforcer.step([], viewOf({ configuration, nodes: { n1: { online } } }), FROM);
  };
  for (const [minute, online] of [
    [0, false],
    [60, false],
    [61, true],
    [70, false],
    [72, true],
    [81, true],
  ])
    await at(minute, online);
  expect(calls()).toEqual([]);
  await at(82, true);
  expect(calls()).toEqual([expect.stringContaining('--node=n1 --name=mmp-fence-count --delete')]);
});

test("does not give the limit back during another controller's alarm", async () => {
  const count = pairs('instance_attributes', { 'mmp-fence-count': 3 });
  const configuration = configurationOf({ nodes: `<node uname="n1">${count}</node>` });
  const nodes = { n1: {}, n2: {}, n3: { attributes: { 'mmp-alarm-tank': 'n1 has imported tank' } } };
  const enforcer = enforcerSeeing();
  for (const minute of [0, 60]) {
    vi.spyOn(bootClock, 'nowMs').mockReturnValue(minute * 60_000);
    await enforcer.step([], viewOf({ configuration, nodes }), FROM);
  }
  expect(calls()).toEqual([]);
});

test.each([
  ['was refused while the intruder held the pool', {}, 1],
  ['failed before the intruder came', { 'last-rc-change': '2026-01-02 02:59:00Z' }, 0],
  ['failed for its settings', { exitcode: 2 }, 0],
  ['was refused on another node', { node: 'n3' }, 0],
])('a start that %s is cleaned up once, or else never', async (_name, changes, cleanUps) => {
  const failure = {
    op_key: 'tank_start_0',
    node: 'n2',
    exitcode: 1,
    'last-rc-change': '2026-01-02 04:04:05 +01:00',
    ...changes,
  };
  const attributes = Object.entries(failure).map(([name, value]) => `${name}="${value}"`);
  const { resources } = parseClusterState(`<pacemaker-result><resources><resource id="tank" managed="true"/></resources>
    <failures><failure ${attributes.join(' ')}/></failures></pacemaker-result>`);
  const pastIntrusion = { endedAtMs: bootClock.nowMs(), sinceWallMs: Date.UTC(2026, 0, 2, 3) };
  const monitor = { resources: ['tank'], audits: new Map(), pastIntrusion };
  for (let round = 0; round < 2; round++) await enforcerSeeing().step([monitor], viewOf({ resources }), FROM);
  expect(calls()).toEqual(
    Array(cleanUps).fill(expect.stringMatching(/^crm_resource --cleanup --resource=tank --node=n2/)),
  );
});
