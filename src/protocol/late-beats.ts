// A beat of the owner before, which lands after the takeover. It costs no lease, because the anchors show that nobody
// has claimed the device since. But where a beat was on its way, data may have been too, so the disks keep a record.
import type { Quiet } from './activity-check.ts';
import type { Ownership } from './ownership.ts';
import { reconfigure } from './reconfigure.ts';
import { blocksOf } from './slots.ts';

/** `before` is what the claim overwrote. That must have had a quorum, or the owner before may still have its lease. */
export function watchForLateBeats(ownership: Ownership, before: Quiet): void {
  for (const { slots } of before.devices.values()) {
    for (const block of blocksOf(slots)) {
      const isLatest = block.serial > (ownership.displaced.get(block.openId)?.serial ?? 0);
      if (block.kind === 'beat' && isLatest) ownership.displaced.set(block.openId, block);
    }
  }
}

/** Puts `unrecordedLateWriter` into the labels, whenever there is one. */
export function recordLateWriters(ownership: Ownership): void {
  let isRecording = false;
  ownership.listen(({ kind }) => {
    const lateWriter = ownership.unrecordedLateWriter;
    if (!lateWriter || isRecording || (kind !== 'late-beat' && kind !== 'beat')) return;
    isRecording = true;
    const recorded = reconfigure(ownership, (config) =>
      // A confirmation removes a record of an unconfirmed abort, so that must not stand in for another.
      config.lateWriter && lateWriter.isUnconfirmed ? undefined : { ...config, lateWriter },
    ).then(() => {
      if (ownership.unrecordedLateWriter === lateWriter) ownership.unrecordedLateWriter = undefined;
    });
    // After a failure, the next beat tries again.
    void Promise.allSettled([recorded]).then(() => (isRecording = false));
  });
}
