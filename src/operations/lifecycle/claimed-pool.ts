// Where an operation is carried out: in the pool's holder, or in a command that has claimed an exported pool.
import { shellWord } from '../../base/text.ts';
import type { LaunchOptions } from '../../control/launch.ts';
import { LabelledDisk } from '../../disks/labelled-disk.ts';
import type { Helper } from '../../linux/helper.ts';
import type { Member } from '../../protocol/config.ts';
import type { Ownership } from '../../protocol/ownership.ts';
import type { Disk, Guid } from '../../protocol/ports.ts';
import type { Reservations } from '../../protocol/reservation/reservations.ts';
import type { ImportRequest, PacemakerResource, Tunables } from '../../settings/request.ts';

/** What an operation needs of the process that holds an imported pool. */
export interface PoolHolder {
  readonly request: ImportRequest;
  readonly tunables: Tunables;
  readonly resource: PacemakerResource | undefined;
  /** Where a member's data is to be used. */
  dataPath(member: Member): string | undefined;
  /** Makes the gate's data devices those of the members. Rejects if one that has to go is in use. */
  followMembers(): Promise<void>;
  without<T>(guids: readonly Guid[], change: () => Promise<T>): Promise<T>;
  /** Looks for members that are missing or failing. */
  rescan(): Promise<void>;
  tune(tunables: Tunables): Promise<void>;
  /** Rejects while a command of `mmpctl run` is using the pool. */
  assertNoCommand(): Promise<void>;
}

export interface ClaimedPool {
  readonly ownership: Ownership;
  readonly reservations: Reservations;
  /** Where the data of the beside members is, by its `dataId`. For an exported pool, only if it may be reserved. */
  readonly dataPaths: ReadonlyMap<string, string>;
  readonly helper: Helper;
  /** The devices, folders and globs in which members are looked for. */
  readonly specs: Set<string>;
  /** Whether the operator gave the GUID, as for one of several pools with that name. */
  readonly isPickedByGuid?: boolean;
  /** Absent for an exported pool, which has no gate. */
  readonly holder?: PoolHolder;
}

export interface Job extends ClaimedPool, LaunchOptions {
  /** Something that the operator should know. */
  readonly note: (sentence: string) => void;
}

/** Runs `change` with these members' data taken away. Rejects first if that data is in use. */
export function without<T>({ holder }: ClaimedPool, guids: readonly Guid[], change: () => Promise<T>): Promise<T> {
  return holder ? holder.without(guids, change) : change();
}

/** The path that status shows. */
export function shownPath({ ownership }: ClaimedPool, { guid, path }: Pick<Member, 'guid' | 'path'>): string {
  return ownership.disks.get(guid)?.path ?? path;
}

/** An mmpctl command on this pool, to be typed as it stands. For an exported pool it has to say where that is. */
export function commandOn(claimed: ClaimedPool, verb: string, ...members: string[]): string {
  const { ownership, holder, specs, isPickedByGuid } = claimed;
  const { name, guid } = ownership.config;
  const where = holder ? [] : [...specs].flatMap((spec) => ['-d', spec]);
  return ['mmpctl', verb, name, ...members, ...where, ...(isPickedByGuid ? ['--guid', guid] : [])]
    .map(shellWord)
    .join(' ');
}

export function openDisk({ ownership }: ClaimedPool, guid: Guid): LabelledDisk | undefined {
  const disk = ownership.disks.get(guid);
  return disk instanceof LabelledDisk ? disk : undefined;
}

/** Closes those of `disks` that the pool has not taken by the end of `work`. */
export async function lending<T>(
  { ownership }: ClaimedPool,
  disks: readonly LabelledDisk[],
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await work();
  } finally {
    closeUnused(ownership, disks);
  }
}

/** An open disk cannot be removed from the node, so each is closed once the pool has let go of it. */
export class OpenDisks {
  private known: Set<Disk>;
  private borrowers = 0;

  constructor(private readonly ownership: Ownership) {
    this.known = new Set(ownership.disks.values());
    ownership.listen(({ kind }) => (kind === 'members' || kind === 'alienated') && this.tidy());
  }

  /** Runs a job that writes labels. A shared pool's lock uses these disks after the place has let go of them, and opens more. */
  async underLock<T>(job: (writer: Ownership) => Promise<T>): Promise<T> {
    const { ownership } = this;
    if (!ownership.withLabels) return job(ownership);
    this.borrowers++;
    try {
      return await ownership.withLabels((writer) => {
        const note = (): void => writer.disks.forEach((disk) => this.known.add(disk));
        writer.listen(note);
        return job(writer).finally(note);
      });
    } finally {
      this.borrowers--;
      this.tidy();
    }
  }

  private tidy(): void {
    const used = [...this.ownership.disks.values()];
    if (this.borrowers === 0) closeUnused(this.ownership, [...this.known]);
    this.known = new Set(this.borrowers === 0 ? used : [...this.known, ...used]);
  }
}

function closeUnused(ownership: Ownership, disks: readonly Disk[]): void {
  const used = new Set(ownership.disks.values());
  for (const disk of disks) if (!used.has(disk) && disk instanceof LabelledDisk) void disk.close();
}
