// What a format's own records say about who uses a disk, in terms that are the same for all formats.

export interface Trace {
  readonly format: 'zfs' | 'ext4' | 'sfex' | 'mmp';
  /** For a sentence: "the ZFS pool tank". */
  readonly title: string;
  readonly pool?: string;
  readonly poolGuid?: string;
  /** ZFS has partitioned some disk of this top-level vdev itself. */
  readonly hasWholeDisks?: boolean;
  /** Who has it, or had it last. */
  readonly owner?: TraceOwner;
  /**
   * `released`: its user let go. `beating`: it is marked as in use, and a live user keeps writing.
   * `taken`: it is marked as in use, and a live user may be silent. `checking`: e2fsck has marked it, and may run for
   * hours without a sign. `unmarked`: it does not say.
   */
  readonly use: 'released' | 'beating' | 'taken' | 'checking' | 'unmarked';
  /** How often a live user writes, and how long it must be silent to count as gone. 0 if watching tells nothing. */
  readonly beatMs: number;
  readonly waitMs: number;
  /** One for each place that a user writes to, and undefined where that place could not be read. */
  readonly fingerprints: readonly (string | undefined)[];
  /** What is wrong with its records. */
  readonly damage?: string;
}

export interface TraceOwner {
  readonly node: string;
  readonly hostid?: number;
  /** By the owner's wall clock. */
  readonly lastWriteWallMs?: number;
}

/** What a user does to let go. */
export const RELEASE: Record<Trace['format'], string> = { zfs: 'Export', ext4: 'Unmount', sfex: 'Stop', mmp: 'Export' };

export const UNWATCHED = { beatMs: 0, waitMs: 0 } as const;

/** The trace that was written to between two looks at one place. A read error is no change. */
export function movedTrace(before: readonly Trace[], after: readonly Trace[]): Trace | undefined {
  const differs = (trace: Trace, others: readonly Trace[]): boolean => {
    const old = others.find(({ format }) => format === trace.format)?.fingerprints;
    return !old || trace.fingerprints.some((print, at) => print && old[at] && print !== old[at]);
  };
  return after.find((trace) => differs(trace, before)) ?? before.find((trace) => differs(trace, after));
}

export function ownerName({ owner }: Trace): string {
  if (!owner) return 'an unknown host';
  return owner.hostid ? `${owner.node} (hostid 0x${owner.hostid.toString(16)})` : owner.node;
}
