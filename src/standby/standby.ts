// The standby watch of one pool. It reads while another node may have the pool, and leaves its quiet time for an import.
import { messageOf } from '../base/errors.ts';
import { holderStatus } from '../control/client.ts';
import type { Readiness } from '../control/controller-state.ts';
import type { PoolStatus } from '../control/messages.ts';
import { kinshipOnDisks } from '../disks/kinship.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { Helper } from '../linux/helper.ts';
import { nodeName } from '../linux/node-name.ts';
import { repeat } from '../linux/repeat.ts';
import { admits } from '../protocol/quorum.ts';
import { POLL_MS } from '../protocol/timing.ts';
import type { Watch } from '../protocol/watch.ts';
import type { ImportNeeds } from '../settings/request.ts';
import { type Beat, Fellows } from './fellows.ts';
import { Pace } from './pace.ts';
import { readinessOf, sharedWaitMs, whyEvicted } from './readiness.ts';
import { loadQuietRecord, removeQuietRecord, saveQuietRecord } from './record.ts';
import { WatchedDisks } from './watched-disks.ts';

const ASK_HOLDER_MS = 500;
const HOLDER_TIMEOUT_MS = 5000;

export class Standby {
  /** What this node's own holder last said, if there is one. */
  local: PoolStatus | undefined;
  /** Why the quiet time cannot be left for an import. */
  recordProblem: string | undefined;
  private disks: WatchedDisks | undefined;
  private polled: Watch | undefined;
  private fellows: Fellows | undefined;
  /** The latest import on this node that has been compared with the query. */
  private compared: { readonly openId: string; isNamesake: boolean } | undefined;
  private readonly pace = new Pace();

  constructor(
    private readonly helper: Helper,
    readonly query: ImportNeeds,
  ) {}

  /** A holder that hangs and a disk that hangs each hold up only their own loop. */
  async run(signal: AbortSignal): Promise<void> {
    try {
      await Promise.all([repeat(signal, () => this.askHolder()), repeat(signal, () => this.look())]);
    } finally {
      this.disks?.close();
    }
  }

  get isHeldHere(): boolean {
    return !this.holdsNamesake && ['online', 'degraded', 'suspended', 'exporting'].includes(this.local?.state ?? '');
  }

  private get holdsNamesake(): boolean {
    return this.compared?.isNamesake === true && this.compared.openId === this.local?.openId;
  }

  /** An owner that has a place goes on watching the others. */
  private get isAloneHere(): boolean {
    return this.isHeldHere && this.local?.sharing?.place === undefined;
  }

  /** The latest beat of each owner that may still be alive. A node that only has the lock on the labels is no owner. */
  beats(): Beat[] {
    const watch = this.disks?.found?.watch;
    if (!watch || watch !== this.polled) return [];
    if (watch.config?.sharing) return this.fellows?.beats ?? [];
    const { lastBeat } = watch;
    const isAlive = ['active', 'quiet'].includes(this.readiness().activity);
    return isAlive && lastBeat && !lastBeat.block.isBrief ? [lastBeat] : [];
  }

  readiness(): Readiness {
    if (this.isAloneHere) return { activity: 'local', importable: true };
    const seen = this.readinessOnDisks();
    if (!this.isHeldHere) return seen;
    return { activity: 'local', importable: true, sharing: seen.sharing, evicted: seen.evicted };
  }

  /** A pool whose places are all taken counts as importable, as one in use does: Pacemaker could not move it otherwise. */
  private readinessOnDisks(): Readiness {
    const { found, problem } = this.disks ?? {};
    const obstacle = whyEvicted(found?.watch.config, nodeName()) ?? this.localObstacle() ?? this.disks?.obstacle;
    if (problem) return { activity: 'unknown', importable: false, reason: problem };
    if (!found || found.watch !== this.polled) return { activity: 'unknown' };
    const [{ watch }, aim, sharing] = [found, found.aim(), this.fellows?.readiness()];
    const readiness = {
      ...readinessOf(watch, aim, bootClock.nowMs()),
      ...(sharing && { sharing, waitLeftMs: sharedWaitMs(watch, aim, sharing) }),
      evicted: watch.config?.evicted?.map(({ node }) => node),
    };
    return readiness.importable && obstacle ? { ...readiness, importable: false, reason: obstacle } : readiness;
  }

  private localObstacle(): string | undefined {
    const { pool } = this.query;
    if (this.local?.writer) return `${pool} is imported read-only here. Export it.`;
    return this.holdsNamesake ? `another pool named ${pool} is imported here. Export it.` : undefined;
  }

  private async askHolder(): Promise<number> {
    // Another user's holder cannot be asked. Its beats then show on the disks like anybody's.
    this.local = await holderStatus(this.query.pool, HOLDER_TIMEOUT_MS).catch(() => undefined);
    if (this.local) void this.compare(this.local);
    if (this.isAloneHere && this.disks) {
      this.disks.close();
      this.disks = undefined;
      await this.keepRecord(removeQuietRecord(this.query.pool));
    }
    return ASK_HOLDER_MS;
  }

  /** Once for each import by hand. Until the disks prove otherwise, it counts as the pool's. Never rejects. */
  private async compare(held: PoolStatus): Promise<void> {
    const { openId, resource } = held;
    if (openId === undefined || resource || openId === this.compared?.openId) return;
    const compared = (this.compared = { openId, isNamesake: false as boolean });
    const kinship = await kinshipOnDisks(this.helper, { query: this.query, held }).catch(() => 'unknown');
    compared.isNamesake = kinship === 'other';
  }

  private async look(): Promise<number> {
    if (this.isAloneHere) return POLL_MS;
    const disks = (this.disks ??= new WatchedDisks(this.helper, this.query));
    if (!disks.found) await disks.refresh();
    if (!disks.found) return POLL_MS;

    // A search can take seconds, and the disks that are known are read meanwhile.
    void disks.refresh();
    const { watch, aim } = disks.found;
    const [startMs, beatBefore] = [bootClock.nowMs(), watch.lastBeat];
    await watch.poll((answered) => admits(aim().quorum, answered));
    if (watch !== this.polled) {
      // What an earlier watch saw counts on the same terms as for an import.
      const record = await loadQuietRecord(this.query.pool);
      if (record) watch.credit(record);
      [this.polled, this.fellows] = [watch, new Fellows(watch)];
    }
    if (watch.config?.sharing) this.fellows?.note(bootClock.nowMs());
    if (disks !== this.disks) return 0;
    await this.keepRecord(saveQuietRecord(this.query.pool, watch.record()));

    const { activity, owner } = this.readinessOnDisks();
    const intervalMs = activity === 'active' || activity === 'quiet' ? owner?.intervalMs : undefined;
    return startMs + this.pace.gapMs(watch.lastBeat !== beatBefore, intervalMs) - bootClock.nowMs();
  }

  private async keepRecord(change: Promise<void>): Promise<void> {
    this.recordProblem = await change.then(() => undefined, messageOf);
  }
}
