// Lookouts on the data devices of a pool's beside members. One that cannot be read costs only its own evidence.
import { bootClock } from '../devices/boot-clock.ts';
import type { Helper } from '../devices/helper.ts';
import { messageOf, MmpError } from '../errors.ts';
import type { PoolConfig } from '../protocol/config.ts';
import { printable } from '../text.ts';
import { Lookout } from './lookout.ts';
import { Regions } from './region.ts';
import type { Trace } from './trace.ts';

/** What each device and partition showed at one time, by its name. */
export type Snapshot = ReadonlyMap<string, readonly Trace[]>;

/** An importer of a ZFS pool rewrites all labels that it sees, and multihost beats on all. So a few will tell. */
const WATCHED_PER_ZFS_POOL = 16;

export class DataWatch {
  readonly lookouts = new Set<Lookout>();
  /** Why a device could not be read, by its path. */
  readonly problems = new Map<string, string>();
  readonly startWallMs = bootClock.wallMs();
  private readonly regions: Regions;

  constructor(
    helper: Helper,
    /** By `dataId`. */
    private readonly paths: ReadonlyMap<string, string>,
    /** Whether the labels of an MMP pool count too. */
    private readonly withOwn = false,
  ) {
    this.regions = new Regions(helper);
  }

  /** Takes the first look at each device, and at its partitions. */
  async open(): Promise<void> {
    const add = async (path: string): Promise<void> => {
      const region = await this.regions.open(path);
      const lookouts = [region, ...(await region.split()).parts].map((each) => new Lookout(each, this.withOwn));
      for (const lookout of lookouts) this.lookouts.add(lookout);
      await Promise.all(lookouts.map((lookout) => this.look(lookout)));
    };
    const paths = [...this.paths.values()];
    await Promise.all(paths.map((path) => add(path).catch((error) => this.problems.set(path, messageOf(error)))));
  }

  /** Stops watching most disks of a large ZFS pool. Those that were written last stay, since a dead leg shows nothing. */
  thinOut(): void {
    const writtenMs = ({ traces }: Lookout): number => traces[0]?.owner?.lastWriteWallMs ?? 0;
    const counts = new Map<string, number>();
    for (const lookout of [...this.lookouts].sort((a, b) => writtenMs(b) - writtenMs(a))) {
      const guid = lookout.traces[0]?.poolGuid;
      if (guid === undefined) continue;
      counts.set(guid, (counts.get(guid) ?? 0) + 1);
      if ((counts.get(guid) ?? 0) > WATCHED_PER_ZFS_POOL) this.lookouts.delete(lookout);
    }
  }

  async lookAtAll(): Promise<void> {
    await Promise.all([...this.lookouts].map((lookout) => this.look(lookout)));
  }

  /** Never rejects. A device that fails is not read again, so that a hung one costs one time-out. */
  async look(lookout: Lookout): Promise<void> {
    try {
      await lookout.look();
    } catch (error) {
      this.lookouts.delete(lookout);
      this.problems.set(lookout.region.device.path, messageOf(error));
    }
  }

  snapshot(): Snapshot {
    return new Map([...this.lookouts].map(({ region, traces }) => [region.name, traces]));
  }

  /** A blind node must not pass for one that saw nothing. */
  assertEnoughSeen(config: PoolConfig): void {
    for (const { members, needed } of config.groups) {
      const unread = members.flatMap(({ layout }) => {
        const path = layout.kind === 'beside' ? this.paths.get(layout.dataId) : undefined;
        return path !== undefined && this.problems.has(path) ? `${printable(path)}: ${this.problems.get(path)}` : [];
      });
      const unfound = members.filter(({ layout }) => layout.kind === 'beside' && !this.paths.has(layout.dataId));
      if (unread.length === 0 || members.length - unread.length - unfound.length >= needed) continue;
      throw new MmpError('failed', `cannot tell whether another host is using the data. ${unread[0]}.`);
    }
  }

  close(): Promise<void> {
    return this.regions.close();
  }
}
