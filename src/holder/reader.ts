// A pool that is imported read-only. No disk is open for writing, and other nodes cannot tell that it is there.
import type { Logger } from 'pino';
import { sharedRuns } from '../base/concurrency.ts';
import { refusal } from '../base/errors.ts';
import type { DeviceStatus, ExportResult, ImportProgress, PoolStatus } from '../control/messages.ts';
import { chooseGate } from '../gate/choice.ts';
import { HelperGate } from '../gate/helper-gate.ts';
import { ReadOnlyDevices } from '../gate/read-only-devices.ts';
import type { Helper } from '../linux/helper.ts';
import { nodeName } from '../linux/node-name.ts';
import { repeat } from '../linux/repeat.ts';
import { dataShortfall } from '../probe/data-id.ts';
import { whyMissing } from '../protocol/activity-check.ts';
import { findMember, type Member, membersOf, type PoolConfig } from '../protocol/config.ts';
import { compareAllAges, refuseRollback } from '../protocol/floor.ts';
import { refuseUnlistedHost } from '../protocol/hosts.ts';
import type { Guid } from '../protocol/ports.ts';
import { groupName } from '../protocol/quorum.ts';
import { GONE_BACK, resyncAdvice, someOf } from '../protocol/words.ts';
import type { ImportRequest, PacemakerResource } from '../settings/request.ts';
import { WriterWatch } from '../standby/writer-watch.ts';
import { dataOf } from './gated-members.ts';
import { awaitDevices, type FoundPool } from './late-devices.ts';

const POLL_PAUSE_MS = 500;

type Health = Pick<DeviceStatus, 'state' | 'reason'>;

export class Reader {
  resource: PacemakerResource | undefined;
  readonly devices: ReadOnlyDevices;
  private readonly writers: WriterWatch;
  private readonly poll = sharedRuns(() => this.writers.poll());
  private readonly stop = new AbortController();
  /** The configuration at the import, and why each member that got no data device then did not. */
  private imported: PoolConfig;
  private readonly leftOut = new Map<Guid, Health>();
  private helperDeath: string | undefined;

  static async open(
    request: ImportRequest,
    helper: Helper,
    log: Logger,
    signal: AbortSignal,
    onProgress: (progress: ImportProgress) => void,
  ): Promise<Reader> {
    // Loop devices serve on every kernel, and the fs gate needs just those.
    if (request.gate !== 'none') await chooseGate('fs', new HelperGate(helper.channel));
    const reader = new Reader(request, await awaitDevices(helper, request, { signal, onProgress, log }), helper);
    await reader.admit();
    return reader;
  }

  private constructor(
    private readonly request: ImportRequest,
    private readonly found: FoundPool,
    helper: Helper,
  ) {
    this.resource = request.resource;
    this.imported = found.config;
    this.writers = new WriterWatch(found.disks, found.config);
    this.devices = new ReadOnlyDevices(request.pool, found.config.guid, helper);
    helper.onExit((cause) => (this.helperDeath = cause));
  }

  get config(): PoolConfig {
    return this.writers.watch.config ?? this.imported;
  }

  /** Shows the data. Whether or not this succeeds, `export` has to follow. */
  async start(): Promise<void> {
    const { disks, beside } = this.found;
    const members = membersOf(this.imported.groups).filter(({ guid }) => !this.leftOut.has(guid));
    const data = members.flatMap((member) => dataOf(member, disks.get(member.guid), beside) ?? []);
    if (this.request.gate !== 'none') await this.devices.open(data);
    void repeat(this.stop.signal, () => this.poll().then(() => POLL_PAUSE_MS));
  }

  /** Rejects while the data is in use. The last read comes after the last use, so its verdict covers all that was read. */
  async export(): Promise<ExportResult> {
    await this.devices.remove();
    this.stop.abort();
    await this.poll();
    return { clean: false, writer: this.writers.status() };
  }

  status(): Omit<PoolStatus, 'pool' | 'node'> {
    const { config, imported, resource } = this;
    const devices = imported.groups.flatMap((group, position) =>
      group.members.map((member) => ({
        path: this.found.disks.get(member.guid)?.path ?? member.path,
        guid: member.guid,
        ...(this.leftOut.get(member.guid) ?? this.healthOf(member)),
        group: group.kind === 'disk' ? undefined : groupName(group, position),
        class: group.class,
        layout: member.layout.kind,
        data: member.layout.kind === 'witness' ? undefined : this.devices.pathOf(member.layout.index),
        needsResync: findMember(config, member.guid)?.resync?.cause,
        ...{ reads: 0, writes: 0, readErrors: 0, writeErrors: 0 },
      })),
    );
    const problems = devices.flatMap(({ path, state, reason }) =>
      state === 'online' ? [] : `${path} is ${state}${reason ? `: ${reason}` : ''}`,
    );
    if (membersOf(config.groups).some(({ guid }) => !findMember(imported, guid))) {
      problems.unshift('members have joined since the import. Export the pool and import it again');
    }
    const lost = this.helperDeath && `its helper has ended (${this.helperDeath}). Export the pool.`;
    return {
      state: lost ? 'faulted' : 'read-only',
      reason: lost ?? (someOf(problems) || undefined),
      devices,
      guid: imported.guid,
      generation: config.generation,
      resource,
      writer: this.writers.status(),
      lastUnclean: config.lastUnclean,
      lateWriter: config.lateWriter,
    };
  }

  /** Without a quorum, the configuration may be an old one, and name a leg as current that has been left behind. */
  private async admit(): Promise<void> {
    const { request, found, writers } = this;
    const { watch } = writers;
    await this.poll();
    // A disk that was read before a writer's latest beats looks older than one that was read after them.
    const earlier = new Map(watch.current);
    const suspects = compareAllAges(this.config, earlier, found.disks);
    if (suspects.needed.length + suspects.spared.size > 0) await this.poll();
    const config = (this.imported = this.config);
    refuseUnlistedHost(config, nodeName());
    const shortfall = writers.aim().quorum.shortfall(new Set(watch.current.keys()));
    if (shortfall && !request.missingOk) {
      throw refusal(`${someOf([shortfall, ...found.problems])} ${whyMissing(watch, writers.aim())}`);
    }
    const noData = dataShortfall(config, found.beside.paths);
    if (noData && !request.missingOk) throw refusal(`${noData}.`);
    const ages = compareAllAges(config, watch.current, found.disks, earlier);
    if (!request.acceptRollback) refuseRollback(ages);
    for (const member of membersOf(config.groups)) {
      const health: Health = ages.spared.has(member.guid)
        ? { state: 'offline', reason: GONE_BACK }
        : this.healthOf(member);
      if (health.state !== 'online' && health.state !== 'stale') this.leftOut.set(member.guid, health);
    }
  }

  private healthOf({ guid, layout }: Member): Health {
    const { disks, beside } = this.found;
    const member = findMember(this.config, guid);
    if (!member) return { state: 'offline', reason: 'it has left the pool, and its data is out of date' };
    if (member.standing !== 'active') return { state: member.standing, reason: 'its data is out of date' };
    const { current, problems } = this.writers.watch;
    if (!current.has(guid)) return { state: 'missing', reason: problems.get(guid) };
    if (layout.kind === 'beside' && !beside.paths.has(layout.dataId)) {
      return { state: 'missing', reason: `its data, once ${layout.dataPath}, is not found` };
    }
    const taker = disks.get(guid)?.takenBy;
    if (taker) return { state: 'stale', reason: `${taker} has overwritten its labels, and perhaps its data` };
    return member.resync ? { state: 'stale', reason: resyncAdvice(member.resync.cause) } : { state: 'online' };
  }
}
