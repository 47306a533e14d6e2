// on_intruder=fence: has an intruder fenced, and then lets the pool start where it was refused.
import type { Logger } from 'pino';
import { messageOf } from '../base/errors.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { fenceNode, forgetFailedStart, setPermanentAttribute } from '../pacemaker/actions.ts';
import { FENCE_COUNT_ATTRIBUTE, isAlarm } from '../pacemaker/attribute-names.ts';
import type { ClusterFollower, ClusterView } from '../pacemaker/cluster-view.ts';
import type { Audit } from './audit.ts';
import { decide, type Decision, fenceCount, type Standpoint } from './fence-policy.ts';
import type { PoolMonitor } from './pool-monitor.ts';

/** A node that has been online for this long, with no alarm anywhere, gets its full fence limit back. */
const PARDON_MS = 600_000;
/** The refusal of a start may be recorded a little after the intruder's last beat. */
const RETRY_WINDOW_MS = 60_000;
const OCF_ERR_GENERIC = 1;

export class Enforcer {
  fencesRequested = 0;
  private readonly calmSinceMs = new Map<string, number>();

  constructor(
    private readonly follower: ClusterFollower,
    private readonly log: Logger,
  ) {}

  /** One action at a time. It may take minutes, so it has a loop of its own. */
  async step(monitors: PoolMonitor[], view: ClusterView, from: Standpoint, signal: AbortSignal): Promise<void> {
    for (const monitor of monitors) {
      for (const audit of monitor.audits.values()) {
        if (!audit.episode?.alarm) continue;
        const decision = decide(audit.episode, view, from);
        if (decision.kind === 'refuse') monitor.respond(`not fencing: ${decision.reason}`, audit);
        if (decision.kind === 'fence') return this.fence(monitor, audit, from, signal);
      }
    }
    for (const monitor of monitors) await this.retryStart(monitor, view, from.self);
    // This node may not see the disks on which the others see an intruder.
    const alarmed = view.nodes.some(({ attributes }) => Object.keys(attributes).some(isAlarm));
    await this.pardon(view, alarmed || monitors.some(({ audits }) => audits.size > 0));
  }

  private async fence(monitor: PoolMonitor, audit: Audit, from: Standpoint, signal: AbortSignal): Promise<void> {
    // The view may be some seconds old, and another controller may have acted since.
    const { view, decision } = await this.decideAnew(monitor, audit, from, signal);
    if (decision.kind !== 'fence') return;

    const { target, attempt } = decision;
    try {
      // Counted first, and where a reboot does not erase it: that is what bounds two halves that shoot at each other.
      await setPermanentAttribute(target, FENCE_COUNT_ATTRIBUTE, String(attempt));
      // That write waits out a change of membership, and the fencer does not ask whether its client has quorum.
      const last = (await this.decideAnew(monitor, audit, { ...from, fenceLimit: Infinity }, signal)).decision;
      if (last.kind !== 'fence' || last.target !== target) return;
      monitor.respond(`fencing ${target}, attempt ${attempt} of ${from.fenceLimit}`, audit);
      this.fencesRequested++;
      const action = view.configuration.option('stonith-action') ?? 'reboot';
      await fenceNode(target, action === 'reboot' ? 'reboot' : 'off', signal);
    } catch (error) {
      monitor.respond(`fencing ${target} failed: ${messageOf(error)}`, audit);
    }
    audit.startOver(bootClock.nowMs());
  }

  private async decideAnew(
    monitor: PoolMonitor,
    audit: Audit,
    from: Standpoint,
    signal: AbortSignal,
  ): Promise<{ view: ClusterView; decision: Decision }> {
    const view = await this.follower.refresh(true, signal);
    monitor.review(from.self, view);
    const { episode } = audit;
    return { view, decision: episode?.alarm ? decide(episode, view, from) : { kind: 'wait' } };
  }

  /** A refused start bans its node until somebody cleans up. Each controller does that for its own, once. */
  private async retryStart(monitor: PoolMonitor, view: ClusterView, self: string): Promise<void> {
    const { pastIntrusion: past, audits } = monitor;
    if (!past || audits.size > 0 || !view.quorate || bootClock.nowMs() - past.endedAtMs > RETRY_WINDOW_MS) return;
    for (const id of monitor.resources) {
      const resource = view.resources.get(id);
      // No exit code is a refusal's alone, but no start could have succeeded while the intruder held the pool.
      const wasRefused = resource?.failedStarts.some(
        ({ node, exitCode, wallMs = 0 }) => node === self && exitCode === OCF_ERR_GENERIC && wallMs >= past.sinceWallMs,
      );
      if (!resource?.managed || !wasRefused) continue;
      this.log.info(`the intruder has left ${monitor.pool}: clearing the refused start of ${id}`);
      await forgetFailedStart(id, self);
      monitor.pastIntrusion = undefined;
    }
  }

  private async pardon(view: ClusterView, suspicious: boolean): Promise<void> {
    const nowMs = bootClock.nowMs();
    for (const { name, online } of view.nodes) {
      if (!online || suspicious || !view.quorate || fenceCount(name, view) === 0) this.calmSinceMs.delete(name);
      else if (!this.calmSinceMs.has(name)) this.calmSinceMs.set(name, nowMs);
      if (nowMs - (this.calmSinceMs.get(name) ?? nowMs) < PARDON_MS) continue;
      this.calmSinceMs.delete(name);
      await setPermanentAttribute(name, FENCE_COUNT_ATTRIBUTE, undefined);
      this.log.info(`${name} has been back for ${PARDON_MS / 60_000} minutes: its fence count is reset`);
    }
  }
}
