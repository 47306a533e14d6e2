// Whether the node that beats on a pool's disks is one that Pacemaker has there.
import { printable } from '../base/text.ts';
import type { Alarm, Owner } from '../control/controller-state.ts';
import { strayAttribute } from '../pacemaker/attribute-names.ts';
import type { NodeState } from '../pacemaker/cluster-state.ts';
import type { ClusterView } from '../pacemaker/cluster-view.ts';
import { who } from '../protocol/words.ts';

export interface Suspect {
  readonly pool: string;
  /** All resources that name the pool. There should be one. */
  readonly resources: readonly string[];
  readonly owner: Owner;
  /** Its latest beat landed after this time on the boot clock. */
  readonly beatAfterMs: number;
  /** Set if it is this node's own holder. */
  readonly local?: 'by-pacemaker' | 'by-hand';
  /** The names under which the other owners of a shared pool beat. */
  readonly fellows?: readonly string[];
}

/** `rightful`: Pacemaker has the pool there. Otherwise the kind of alarm that the owner deserves, if that can be told. */
export type OwnerStanding = Alarm['kind'] | 'rightful' | 'undecided';

/** Pacemaker's history has whole seconds. */
const HISTORY_TICK_MS = 1000;

export function judge(suspect: Suspect, view: ClusterView, self: string, wallMs: number): OwnerStanding {
  const activeOn = suspect.resources.flatMap((id) => view.resources.get(id)?.activeOn ?? []);
  if (suspect.local) return suspect.local === 'by-pacemaker' || activeOn.includes(self) ? 'rightful' : 'unmanaged';

  const { owner } = suspect;
  const node = confessor(suspect, view) ?? namesake(owner.node, view.nodes);
  if (node && activeOn.includes(node.name)) return 'rightful';
  if (isOtherCluster(owner, view)) return 'other-cluster';
  // The quorate side may have moved the pool, unknown to this one.
  if (!view.quorate) return 'undecided';
  // An import by hand that Pacemaker has adopted beats under its host name, which need not be its node name.
  // If that is not so, the controller of the node that should have the pool is the one to know.
  const accountedFor = [self, ...(suspect.fellows ?? []).map((name) => namesake(name, view.nodes)?.name)];
  if (!node) return activeOn.some((name) => !accountedFor.includes(name)) ? 'rightful' : 'unmanaged';

  // A fence from before the import says nothing about fencing.
  const fenced = view.fences.some(
    ({ target, status, completedWallMs = Infinity }) =>
      target === node.name && status === 'success' && completedWallMs >= importedWallMs(owner, wallMs),
  );
  return fenced ? 'fenced' : 'unmanaged';
}

/** When an owner that beats at `wallMs` took the pool. A suspension makes an import seem younger than it is. */
export function importedWallMs({ seq, intervalMs }: Owner, wallMs: number): number {
  return wallMs - (seq + 1) * intervalMs - HISTORY_TICK_MS;
}

/** The name comes early, because crm_mon shows only 128 bytes. */
export function alarmMessage(kind: Alarm['kind'], { pool, owner }: Suspect): string {
  const messages = {
    fenced: `${owner.node} still writes to ${pool} after it was fenced: fencing does not work. Power it off by hand.`,
    unmanaged: `${owner.node} has imported ${pool}, and Pacemaker did not start it there. Export it there.`,
    'other-cluster': `${who(owner)} has imported ${pool}, from another cluster. Stop it there.`,
  };
  return printable(messages[kind]);
}

/** The node whose own controller says that it holds the pool under the open id on the disks. */
export function confessor({ pool, owner }: Suspect, { nodes }: ClusterView): NodeState | undefined {
  return nodes.find(({ online, attributes }) => online && attributes[strayAttribute(pool)] === owner.openId);
}

/** An import by hand names no cluster. */
export function isOtherCluster({ cluster }: Owner, { configuration }: ClusterView): boolean {
  return cluster !== '' && cluster !== configuration.option('cluster-name');
}

/** Good enough for an alarm, and not for a fence. */
function namesake(name: string, nodes: readonly NodeState[]): NodeState | undefined {
  const host = (text: string): string | undefined => text.toLowerCase().split('.')[0];
  const similar = nodes.filter((node) => host(node.name) === host(name));
  return nodes.find((node) => node.name === name) ?? (similar.length === 1 ? similar[0] : undefined);
}
