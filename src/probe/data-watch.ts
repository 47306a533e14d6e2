// Probes on the data devices of a pool's beside members. One that cannot be read costs only its own evidence.
import { messageOf, refusal } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { Helper } from '../linux/helper.ts';
import type { PoolConfig } from '../protocol/config.ts';
import { ActivityProbe } from './activity-probe.ts';
import { Regions } from '../disks/region.ts';
import type { Trace } from './trace.ts';

/** What each device and partition showed at one time, by a key that outlasts a change of its path. */
export type Snapshot = ReadonlyMap<string, { readonly name: string; readonly traces: readonly Trace[] }>;

/** An importer of a ZFS pool rewrites all labels that it sees, and multihost beats on all. So a few will tell. */
const WATCHED_PER_ZFS_POOL = 16;

export class DataWatch {
  readonly probes = new Set<ActivityProbe>();
  /** Why a device could not be read, by its path. */
  readonly problems = new Map<string, string>();
  readonly startWallMs = bootClock.wallMs();
  private readonly regions: Regions;
  private readonly keys = new Map<ActivityProbe, string>();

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
    const add = async (dataId: string, path: string): Promise<void> => {
      const region = await this.regions.open(path);
      const probes = [region, ...(await region.split()).parts].map((each) => new ActivityProbe(each, this.withOwn));
      for (const probe of probes) {
        this.probes.add(probe);
        this.keys.set(probe, `${dataId}#${probe.region.partition?.number ?? ''}`);
      }
      await Promise.all(probes.map((probe) => this.look(probe)));
    };
    await Promise.all(
      [...this.paths].map(([dataId, path]) =>
        add(dataId, path).catch((error) => this.problems.set(path, messageOf(error))),
      ),
    );
  }

  /** Stops watching most disks of a large ZFS pool. Those that were written last stay, since a dead leg shows nothing. */
  thinOut(): void {
    const writtenMs = ({ traces }: ActivityProbe): number => traces[0]?.owner?.lastWriteWallMs ?? 0;
    const counts = new Map<string, number>();
    for (const probe of [...this.probes].sort((a, b) => writtenMs(b) - writtenMs(a))) {
      const guid = probe.traces[0]?.poolGuid;
      if (guid === undefined) continue;
      counts.set(guid, (counts.get(guid) ?? 0) + 1);
      if ((counts.get(guid) ?? 0) > WATCHED_PER_ZFS_POOL) this.probes.delete(probe);
    }
  }

  async lookAtAll(): Promise<void> {
    await Promise.all([...this.probes].map((probe) => this.look(probe)));
  }

  /** Never rejects. A device that fails is not read again, so that a hung one costs one time-out. */
  async look(probe: ActivityProbe): Promise<void> {
    try {
      await probe.look();
    } catch (error) {
      this.probes.delete(probe);
      this.problems.set(probe.region.device.path, messageOf(error));
    }
  }

  snapshot(): Snapshot {
    const seen = [...this.keys].filter(([probe]) => this.probes.has(probe));
    return new Map(seen.map(([{ region, traces }, key]) => [key, { name: region.name, traces }]));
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
      throw refusal(`cannot tell whether another host is using the data. ${unread[0]}.`);
    }
  }

  close(): Promise<void> {
    return this.regions.close();
  }
}
