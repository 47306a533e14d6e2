// The audit of one owner. Disks and cluster are read at different moments, so one look that disagrees means nothing:
// an alarm needs a beat and a view of the cluster that both come well after the first suspicion.
import type { Alarm } from '../control/controller-state.ts';
import type { ClusterView } from '../pacemaker/cluster-view.ts';
import { alarmMessage, judge, type Suspect } from './owner-standing.ts';

/** A write may be on its way when the power goes. A start or a probe takes longer to show in the cluster's state. */
const GRACE_MS: Record<Alarm['kind'], number> = { fenced: 1000, unmanaged: 5000, 'other-cluster': 5000 };

export interface Episode {
  suspect: Suspect;
  /** Only what is seen after this counts. Each change in the fencing history moves it. */
  sinceMs: number;
  fences: string;
  /** For how long beyond the grace the intrusion is proved to have gone on. Negative until then. */
  provenMs: number;
  alarm?: Alarm;
  /** What is being done about the alarm. */
  response?: string;
}

export interface Moment {
  readonly nowMs: number;
  readonly wallMs: number;
  readonly self: string;
  /** Absent while Pacemaker cannot be read. */
  readonly view: ClusterView | undefined;
}

export class Audit {
  episode: Episode | undefined;

  /** `suspect` is whoever beats now, if anybody does. */
  update(suspect: Suspect | undefined, { nowMs, wallMs, self, view }: Moment): void {
    if (suspect?.owner.openId !== this.episode?.suspect.owner.openId) this.episode = undefined;
    if (!suspect) return;
    const standing = view ? judge(suspect, view, self, wallMs) : 'undecided';
    if (standing === 'rightful') this.episode = undefined;
    if (standing === 'undecided') this.startOver(nowMs);
    if (!view || standing === 'rightful' || standing === 'undecided') return;

    const fences = JSON.stringify(view.fences);
    const episode = (this.episode ??= { suspect, sinceMs: nowMs, fences, provenMs: -1 });
    if (fences !== episode.fences) this.startOver(nowMs);
    Object.assign(episode, { suspect, fences });
    // A node that was once seen to outlive its fence stays that, whatever becomes of the history.
    const kind = episode.alarm?.kind === 'fenced' ? 'fenced' : standing;
    episode.provenMs = Math.min(suspect.beatAfterMs, view.readAtMs) - episode.sinceMs - GRACE_MS[kind];
    if (episode.provenMs < 0 || episode.alarm?.kind === kind) return;
    const { pool, owner } = suspect;
    const message = alarmMessage(kind, suspect);
    episode.alarm = { pool, kind, node: owner.node, cluster: owner.cluster, message, sinceWallMs: wallMs };
  }

  /** An alarm stands, but nothing more is done about it without new proof. */
  startOver(nowMs: number): void {
    if (this.episode) Object.assign(this.episode, { sinceMs: nowMs, provenMs: -1 });
  }
}
