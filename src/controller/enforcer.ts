// on_intruder=fence: has an intruder fenced, and then lets the pool start where it was refused.
import type { Logger } from 'pino';
import { bootClock } from '../devices/boot-clock.ts';
import { messageOf } from '../errors.ts';
import { fenceNode, forgetFailedStart, setPermanentAttribute } from '../pacemaker/actions.ts';
import { FENCE_COUNT_ATTRIBUTE, isAlarm } from './attribute-names.ts';
import type { ClusterFollower, ClusterView } from './cluster-view.ts';
import { decide, type Decision, fenceCount, type Standpoint } from './fence-policy.ts';
import type { PoolDuty } from './pool-duty.ts';

/** A node that has been online for this long, with no alarm anywhere, gets its full fence limit back. */
const PARDON_MS = 600_000;
/** The refusal of a start may be recorded a little after the intruder's last beat. */
const RETRY_WINDOW_MS = 60_000;

export class Enforcer {
  fencesRequested = 0;
  private readonly calmSinceMs = new Map<string, number>();

  constructor(
    private readonly follower: ClusterFollower,
    private readonly log: Logger,
  ) {}

  /** One action at a time. It may take minutes, so it has a loop of its own. */
  async step(duties: readonly PoolDuty[], view: ClusterView, from: Standpoint, signal: AbortSignal): Promise<void> {
    for (const duty of duties) {
      const { episode } = duty.audit;
      if (!episode?.alarm) continue;
      const decision = decide(episode, view, from);
      if (decision.kind === 'refuse') duty.respond(`not fencing: ${decision.reason}`);
      if (decision.kind === 'fence') return this.fence(duty, from, signal);
    }
    for (const duty of duties) await this.retryStart(duty, view, from.self);
    // This node may not see the disks on which the others see an intruder.
    const alarmed = view.nodes.some(({ attributes }) => Object.keys(attributes).some(isAlarm));
    await this.pardon(view, alarmed || duties.some(({ audit }) => audit.episode));
  }

  private async fence(duty: PoolDuty, from: Standpoint, signal: AbortSignal): Promise<void> {
    // The view may be some seconds old, and another controller may have acted since.
    const { view, decision } = await this.decideAnew(duty, from, signal);
    if (decision.kind !== 'fence') return;

    const { target, attempt } = decision;
    try {
      // Counted first, and where a reboot does not erase it: that is what bounds two halves that shoot at each other.
      await setPermanentAttribute(target, FENCE_COUNT_ATTRIBUTE, String(attempt));
      // That write waits out a change of membership, and the fencer does not ask whether its client has quorum.
      const last = (await this.decideAnew(duty, { ...from, fenceLimit: Infinity }, signal)).decision;
      if (last.kind !== 'fence' || last.target !== target) return;
      duty.respond(`fencing ${target}, attempt ${attempt} of ${from.fenceLimit}`);
      this.fencesRequested++;
      const action = view.configuration.option('stonith-action') ?? 'reboot';
      await fenceNode(target, action === 'reboot' ? 'reboot' : 'off', signal);
    } catch (error) {
      duty.respond(`fencing ${target} failed: ${messageOf(error)}`);
    }
    duty.audit.startOver(bootClock.nowMs());
  }

  private async decideAnew(
    duty: PoolDuty,
    from: Standpoint,
    signal: AbortSignal,
  ): Promise<{ view: ClusterView; decision: Decision }> {
    const view = await this.follower.refresh(true, signal);
    duty.review(from.self, view);
    const { episode } = duty.audit;
    return { view, decision: episode?.alarm ? decide(episode, view, from) : { kind: 'wait' } };
  }

  /** A refused start bans its node until somebody cleans up. Each controller does that for its own, once. */
  private async retryStart(duty: PoolDuty, view: ClusterView, self: string): Promise<void> {
    if (duty.audit.episode || !view.quorate || bootClock.nowMs() - duty.intruderLeftAtMs > RETRY_WINDOW_MS) return;
    for (const id of duty.resources) {
      const resource = view.resources.get(id);
      if (!resource?.managed || !resource.failedStarts.get(self)?.includes('in use by')) continue;
      this.log.info(`the intruder has left ${duty.pool}: clearing the refused start of ${id}`);
      await forgetFailedStart(id, self);
      duty.intruderLeftAtMs = -Infinity;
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
