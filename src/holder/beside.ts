// The data devices of beside members. A node without MMP can reach them, so they are looked at too.
import { existsSync } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { sleepUntil } from '../base/concurrency.ts';
import { MmpError } from '../base/errors.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { Helper } from '../linux/helper.ts';
import { blockBehind } from '../linux/sysfs.ts';
import { keepWatch, type ActivityProbe, MAX_WAIT_MS, restMs } from '../probe/activity-probe.ts';
import { importWaitMs, mayBeOwnWrite } from '../probe/attribution.ts';
import { type DataName, locateData } from '../probe/data-id.ts';
import { DataWatch, type Snapshot } from '../probe/data-watch.ts';
import { movedTrace, ownerName, RELEASE, type Trace } from '../probe/trace.ts';
import type { Patience } from '../protocol/activity-check.ts';
import { membersOf, type PoolConfig } from '../protocol/config.ts';
import type { Imported } from '../protocol/import-pool.ts';
import type { Ownership } from '../protocol/ownership.ts';
import { release } from '../protocol/release.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import { seconds } from '../protocol/words.ts';
import { type Hardware, whyNotSameDisk } from '../protocol/moved-disk.ts';
import { readHardware } from './hardware.ts';

interface Find {
  readonly name: string;
  readonly target: string;
  readonly hardware: Hardware;
}

export class BesideData {
  /** Why a device that looks like the data is not used, by `dataId`. */
  readonly doubts = new Map<string, string>();
  /** Where each data device is on this node, by its `dataId`. One that was not found is absent. */
  readonly paths = new Map<string, string>();
  /** The name under which each was found, and what that name led to then. */
  private readonly finds = new Map<string, Find>();
  /** Whether the data is a ZFS pool that was given whole disks. */
  hasWholeDisks = false;
  private justAdmitted = false;
  private ownership: Ownership | undefined;
  /** The data when the gate was last about to open. This node's own writes have changed it since. */
  private whenOpened: Snapshot = new Map();
  /** The data just after the gate closed, as far as it could be read then. */
  private whenHeld: Promise<Snapshot> | undefined;
  private closedAtMs: number | undefined;

  /** `hints` are the devices, folders and globs that the import was given, and the members' paths. */
  constructor(
    readonly helper: Helper,
    readonly hints: readonly string[],
    readonly log: Logger,
  ) {}

  /** Looks for the data devices that have not been found yet, and for those whose name has come to lead elsewhere. */
  async locate(config: PoolConfig): Promise<void> {
    // Nothing keeps an offline member's data open, so another disk may get its name.
    const wanted = besideLayouts(config, this.ownership ? 'offline' : undefined);
    const ids = new Set(wanted.map(({ dataId }) => dataId));
    for (const known of [this.paths, this.finds, this.doubts])
      for (const id of known.keys()) if (!ids.has(id)) known.delete(id);
    const strayed = await this.pinStrayed();
    // The gate first opens on just the data that the import has looked at. A hung disk also costs its time-out once.
    if (this.justAdmitted) return void (this.justAdmitted = false);
    const lacking = wanted.filter(({ dataId }) => !this.paths.has(dataId) || strayed.has(dataId));
    await this.find(lacking);
  }

  /**
   * Looks only for the data devices that have gone, or whose name has come to lead elsewhere. With `isVouchedFor`, an
   * operator says that what has turned up is no copy.
   */
  async followMoves(isVouchedFor = false): Promise<void> {
    const strayed = await this.pinStrayed();
    if (!this.ownership) return;
    const moved = besideLayouts(this.ownership.config).filter(({ dataId }) => strayed.has(dataId));
    await this.find(moved, isVouchedFor);
  }

  /** Runs `claim`, and rejects if another host is using the data. It then releases what `claim` has won. */
  async admitImport(config: PoolConfig, patience: Patience, claim: () => Promise<Imported>): Promise<Imported> {
    const watch = new DataWatch(this.helper, new Map(this.paths), true);
    const sought = new Set(besideLayouts(config).map(({ dataId }) => dataId));
    try {
      const imported = await whileWatching(watch, claim);
      try {
        // In a shared pool, other hosts are meant to write.
        if (imported.ownership.place === undefined) await this.refuseStrangers(watch, imported, patience);
        watch.assertEnoughSeen(config);
      } catch (error) {
        await release(imported.ownership);
        throw error;
      }
      this.whenOpened = watch.snapshot();
      this.hasWholeDisks = [...this.whenOpened.values()].some(({ traces }) => traces.some((it) => it.hasWholeDisks));
      this.follow(imported.ownership);
      this.justAdmitted = besideLayouts(imported.ownership.config).every(({ dataId }) => sought.has(dataId));
      return imported;
    } finally {
      void watch.close();
    }
  }

  /** The gate has just closed. */
  onHeld(): void {
    this.whenHeld = this.read().then((watch) => watch.snapshot());
  }

  /** Why the gate must never open again, if anything shows that. Rejects while that cannot be told. */
  async objectionToResume(): Promise<string | undefined> {
    const { ownership } = this;
    if (!ownership || this.paths.size === 0) return undefined;
    const whenHeld = await this.whenHeld;
    await this.followMoves();
    const watch = await this.read();
    const now = watch.snapshot();
    const self = { names: [hostname(), ownership.world.identity.node], hostid: ownership.world.identity.hostid };
    const closedWallMs = bootClock.wallMs() - (bootClock.nowMs() - (this.closedAtMs ?? Infinity));
    for (const [key, { name, traces }] of ownership.place === undefined ? now : []) {
      const since = (snapshot: Snapshot | undefined): Trace | undefined =>
        movedTrace(snapshot?.get(key)?.traces ?? traces, traces);
      // A holder that was frozen, or cut off from the disks, had no look in time. Then the writer and its time tell.
      // Records that are gone name nobody, and this node may have cleared them.
      const sinceOpened = since(this.whenOpened);
      const late = traces.find((it) => it === sinceOpened && it.owner && !mayBeOwnWrite(it, self, closedWallMs));
      const moved = since(whenHeld) ?? late;
      if (moved) return `${ownerName(moved)} wrote to ${moved.title} on ${name} while this node was suspended`;
    }
    watch.assertEnoughSeen(ownership.config);
    this.whenOpened = now;
    if (ownership.leased) this.closedAtMs = undefined;
    return undefined;
  }

  /** This node has the lease, and its gate is not open yet. So whoever writes to the data now goes around the guard. */
  private async refuseStrangers(
    watch: DataWatch,
    { ownership, previousOwner }: Imported,
    patience: Patience,
  ): Promise<void> {
    const crashed = previousOwner ?? ownership.config.lastUnclean;
    const intervalMs = Math.max(ownership.intervalMs, ownership.config.intervalMs);
    // Until the claim, it may have been the last owner who wrote.
    const stirred = [...watch.probes].some(({ moved }) => moved);
    for (const probe of watch.probes) probe.moved = undefined;
    const waitMs = (trace: Trace): number =>
      importWaitMs(trace, { crashed, intervalMs, stirred, startWallMs: watch.startWallMs });
    // Half a second is left for the gate.
    const timeLeftMs = Math.min(MAX_WAIT_MS, (patience.deadlineMs ?? Infinity) - bootClock.nowMs() - 500);
    const unaffordable = [...watch.probes].flatMap(({ region, traces, quietMs }) =>
      traces.filter((trace) => waitMs(trace) - quietMs > Math.max(0, timeLeftMs)).map((trace) => ({ region, trace })),
    )[0];

    const live = await keepWatch(watch.probes, {
      ...patience,
      look: (probe) => watch.look(probe),
      // Before blaming the time limit, stay long enough to see a live user: that is the better explanation.
      waitMs: (trace) =>
        Math.min(waitMs(trace), unaffordable ? Math.min(2 * trace.beatMs, timeLeftMs, 20_000) : Infinity),
    });
    if (live?.moved) throw inUse(live, live.moved);
    if (unaffordable) throw tooLong(unaffordable.region.name, unaffordable.trace, waitMs(unaffordable.trace));
    for (const probe of watch.probes) {
      for (const trace of probe.traces) {
        if (trace.use === 'checking' && !crashed) throw inUse(probe, trace);
        if (trace.use !== 'taken' || waitMs(trace) < trace.waitMs) continue;
        this.log.warn(`${ownerName(trace)} has not released ${trace.title} on ${probe.region.name}, and may be idle`);
      }
    }
    for (const [path, problem] of watch.problems) this.log.warn(`cannot read the data on ${path}: ${problem}`);
  }

  private async find(layouts: readonly DataName[], isVouchedFor = false): Promise<void> {
    const notes = [...(await locateData(this.helper, layouts, this.hints, this.doubts))].map(async ([dataId, name]) => {
      const found = await describeFind(name);
      const doubt = doubtAbout(found, this.finds.get(dataId), isVouchedFor);
      if (doubt) {
        if (this.doubts.get(dataId) !== doubt) this.log.warn(`${doubt}.`);
        return void this.doubts.set(dataId, doubt);
      }
      this.doubts.delete(dataId);
      this.finds.set(dataId, found);
      this.paths.set(dataId, name);
    });
    await Promise.all(notes);
  }

  /**
   * The gate goes where a path leads. So a link that has changed gives way to its old target. Returns those, and the
   * devices that have gone.
   */
  private async pinStrayed(): Promise<Set<string>> {
    const checks = [...this.finds].map(async ([dataId, find]) => {
      const { name, target } = find;
      const now = await targetOf(name);
      if (this.finds.get(dataId) !== find) return [];
      if (now === undefined) return target.startsWith('/dev/') && !existsSync(target) ? [dataId] : [];
      this.paths.set(dataId, now === target ? name : target);
      if (now === target) this.doubts.delete(dataId);
      return now === target ? [] : [dataId];
    });
    return new Set((await Promise.all(checks)).flat());
  }

  private follow(ownership: Ownership): void {
    this.ownership = ownership;
    ownership.listen(() => {
      // A lease may lapse again before the gate has opened.
      if (ownership.state.kind !== 'suspended' || this.closedAtMs !== undefined) return;
      this.closedAtMs = ownership.state.sinceMs;
      this.whenHeld = undefined;
    });
  }

  private async read(): Promise<DataWatch> {
    const watch = new DataWatch(this.helper, new Map(this.paths));
    await watch.open();
    void watch.close();
    return watch;
  }
}

async function describeFind(name: string): Promise<Find> {
  const target = await targetOf(name);
  if (!target) return { name, target: name, hardware: { key: undefined, isUnique: false } };
  return { name, target, hardware: await readHardware(await blockBehind(target), target) };
}

/** Its content would also match a copy, which must not take its place under whatever uses it. */
function doubtAbout(found: Find, before: Find | undefined, isVouchedFor: boolean): string | undefined {
  if (!before) return undefined;
  const known = before.hardware.key ? before.hardware : undefined;
  const why = whyNotSameDisk(known, found.hardware, isVouchedFor || before.target === found.target, 'mmpctl reopen');
  return why && `${found.name} looks like the data that was ${before.target}, but ${why}`;
}

/** The time that the claim waits for our own last owner also counts as a watch on the data. */
async function whileWatching(watch: DataWatch, claim: () => Promise<Imported>): Promise<Imported> {
  const opened = watch.open().then(() => watch.thinOut());
  const claimed = claim();
  const settled = Promise.allSettled([claimed]).then(() => true);
  await Promise.race([opened, claimed.then(() => opened)]);
  for (let done = watch.probes.size === 0, pauseMs = restMs(bootClock.nowMs()); !done;) {
    done = await Promise.race([settled, sleepUntil(bootClock, bootClock.nowMs() + pauseMs).then(() => false)]);
    const startMs = bootClock.nowMs();
    await watch.lookAtAll();
    pauseMs = restMs(startMs);
  }
  return claimed;
}

function besideLayouts(config: PoolConfig, except?: 'offline'): DataName[] {
  const members = membersOf(config.groups).filter(({ standing }) => standing !== except);
  return members.flatMap(({ layout }) => (layout.kind === 'beside' ? layout : []));
}

/** Undefined if the name leads nowhere, or its file system hangs. */
function targetOf(name: string): Promise<string | undefined> {
  return Promise.race([realpath(name).catch(() => undefined), sleep(IO_TIMEOUT_MS, undefined, { ref: false })]);
}

function inUse({ region }: ActivityProbe, trace: Trace): MmpError {
  const user = `${trace.use === 'checking' ? 'e2fsck on ' : ''}${ownerName(trace)}`;
  const advice = `${RELEASE[trace.format]} it there, or fence that host.`;
  const how = trace.format === 'mmp' ? '' : ' outside of MMP';
  return new MmpError('busy', `in use by ${user}${how}: ${trace.title} on ${region.name} is live. ${advice}`);
}

function tooLong(place: string, trace: Trace, waitMs: number): MmpError {
  const cause = `${ownerName(trace)} has not released ${trace.title} on ${place}`;
  return waitMs > MAX_WAIT_MS
    ? new MmpError('failed', `${cause}, and watching it would take ${seconds(waitMs)}. Release it by hand, once.`)
    : new MmpError('timeout', `the time-out is too short to watch the data for ${seconds(waitMs)}: ${cause}.`);
}
