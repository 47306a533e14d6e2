// A gate with a real helper, under an ownership that has no disks and that the test moves by hand.
import { pino } from 'pino';
import { Gate } from '../../src/gate/driver.ts';
import { prepareGate } from '../../src/gate/prepare.ts';
import { bootClock } from '../../src/linux/boot-clock.ts';
import { Helper } from '../../src/linux/helper.ts';
import { Lease } from '../../src/protocol/lease.ts';
import { Ownership } from '../../src/protocol/ownership.ts';

export const inAnHour = () => bootClock.nowMs() + 3_600_000;

/** MMP_RUN_DIR has to be set. */
export async function startGate(scope, given) {
  const helper = await Helper.start();
  scope.defer(() => helper.stop());
  const defaults = { failmode: 'continue', onGateFailure: 'report', intervalMs: 20_000, suspendTimeoutMs: 0 };
  const settings = { pool: `gate${process.pid}`, ...defaults, ...given };
  const prepared = await prepareGate(settings, [], helper);

  const lease = () => new Lease(bootClock, inAnHour());
  const claimed = { blockFactory: { ...settings, role: {} }, lease: lease(), devices: [] };
  const ownership = new Ownership({ clock: bootClock }, new Map(), { groups: [] }, claimed);
  const seen = [];
  ownership.listen(({ kind, cause, reason }) => {
    if (kind === 'suspended' || kind === 'faulted') seen.push(`${kind}: ${cause ?? reason}`);
  });

  let members = [];
  const done = async () => {};
  const lasting = () => ({ untilMs: inAnHour(), isWrittenOff: false });
  const leased = () => members.map((member) => ({ lease: lasting, ...member }));
  const silent = { objectionToCuts() {}, assertEnough() {}, onHeld() {} };
  const data = { members: leased, locate: done, objectionToResume: done, ...silent };
  const reported = [];
  const onFault = (reason) => reported.push(reason);
  const gate = new Gate(prepared, { ownership, data, log: pino({ enabled: false }), onFault });
  scope.defer(() => {
    ownership.suspend('the test is over');
    return gate.remove();
  });
  return {
    gate,
    data,
    helper,
    ownership,
    seen,
    reported,
    setDeadline: (untilMs) => gate.send({ kind: 'lease', untilMs, nowMs: bootClock.nowMs() }),
    async open(wanted = []) {
      members = wanted;
      await gate.open();
      await gate.send({ kind: 'confirm' });
    },
    setMembers(wanted) {
      members = wanted;
      return gate.followMembers();
    },
    /** As the protocol does when it has won its lease back. */
    resume() {
      ownership.enter({ kind: 'online' });
      ownership.adoptLease(lease());
      ownership.emit({ kind: 'resumed' });
      return gate.opening;
    },
  };
}
