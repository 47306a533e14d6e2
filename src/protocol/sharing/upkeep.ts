// Member repair for an owner in a place. Any owner may see a member fail or return, and takes the lock to record that.
// They all see it at about the same time, so each waits a random number of beats, and then looks again.
import { messageOf } from '../../base/errors.ts';
import { membersOf } from '../config.ts';
import type { HeldDevice } from '../held-device.ts';
import { online } from '../lifecycle/online.ts';
import { isFailingMember, rejoiner, withFailuresRecorded } from '../member-repair.ts';
import type { Ownership } from '../ownership.ts';
import { reconfigure, recordRollbacks } from '../reconfigure.ts';
import { rejoin } from '../rejoin.ts';
import { RESTORE_AFTER_BEATS } from '../timing.ts';

/** A change that takes longer than this may have lost its changer. */
const UNFINISHED_BEATS = 10;
const LONGEST_PAUSE_BEATS = 64;

export function startUpkeep(ownership: Ownership, onFailure?: (problem: string) => void): void {
  const tryRejoin = rejoiner(ownership);
  const { random } = ownership.world;
  let isWorking = false;
  let failures = 0;
  let dueSeq: number | undefined;
  let unfinished = { config: ownership.config, sinceSeq: 0 };

  ownership.listen((event) => {
    if (event.kind !== 'beat') return;
    const { config, held, disks, blockFactory } = ownership;
    for (const { guid, standing } of membersOf(config.groups)) {
      const disk = disks.get(guid);
      if (disk && standing !== 'offline' && !held.has(guid) && !blockFactory.rolledBack.has(guid))
        tryRejoin(guid, disk);
    }
    if (unfinished.config !== config) unfinished = { config, sinceSeq: event.seq };
    if (isWorking) return;
    const job = dueJob(event.seq - unfinished.sinceSeq);
    const pause = Math.min(2 ** failures, LONGEST_PAUSE_BEATS);
    dueSeq = job && (dueSeq ?? event.seq + pause - 1 + random.below(pause + 2));
    if (!job || event.seq < (dueSeq ?? 0)) return;
    isWorking = true;
    void job()
      .then(() => undefined, messageOf)
      .then((problem) => {
        if (problem !== undefined && !ownership.ended) onFailure?.(problem);
        failures = problem === undefined ? 0 : failures + 1;
        [isWorking, dueSeq] = [false, undefined];
      });
  });

  function dueJob(beatsUnchanged: number): (() => Promise<unknown>) | undefined {
    const { config, held, blockFactory, withLabels } = ownership;
    if (blockFactory.rolledBack.size > 0) return () => recordRollbacks(ownership);
    if (config.former || config.sharing?.question || config.sharing?.isPaused) {
      return beatsUnchanged < UNFINISHED_BEATS ? undefined : () => reconfigure(ownership, () => undefined);
    }
    const amend: Parameters<typeof reconfigure>[1] = (it) =>
      withFailuresRecorded(ownership, it, (guid) => isFailingMember(ownership, guid));
    if (amend(config)) return () => reconfigure(ownership, amend);
    for (const { guid, standing } of membersOf(config.groups)) {
      const device = held.get(guid);
      if (standing !== 'faulted' || !device || device.streak < RESTORE_AFTER_BEATS || !withLabels) continue;
      return () =>
        withLabels(async (writer) => {
          const isStillFaulted = membersOf(writer.config.groups).some(
            (it) => it.guid === guid && it.standing === standing,
          );
          if (isStillFaulted) await online(writer, guid, device.disk);
        });
    }
    // Only the lock can claim the twelve slots back, from another pool that has died before it changed the labels.
    const disputed = [...held.values()].find((it) => it.showsStranger && isFailingMember(ownership, it.guid));
    return disputed && withLabels && (() => withLabels((writer) => winBack(writer, disputed)));
  }

  /** If the other pool has it for good, this owner lets go of it too. It would otherwise take the lock again and again. */
  function winBack(writer: Ownership, { guid, disk }: HeldDevice): Promise<void> {
    const stop = writer.listen((event) => {
      if (event.kind === 'alienated' && event.guid === guid && ownership.disks.get(guid) === disk)
        ownership.alienate(guid, event.path);
    });
    return rejoin(writer, guid, disk).finally(stop);
  }
}
