// Follows the cluster. While nothing changes, that costs one small query a second.
import { Turns } from '../base/concurrency.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { runTool } from '../linux/run-tool.ts';
import { type ClusterState, type NodeState, readClusterState } from './cluster-state.ts';
import { type Configuration, readConfiguration } from './configuration.ts';
import { isTrue, parseXml } from './xml.ts';

export interface ClusterView extends ClusterState {
  readonly configuration: Configuration;
  /** All of it was true at this time on the boot clock, or later. */
  readonly readAtMs: number;
}

export function isFencingOff({ fencingOff, configuration }: ClusterView): boolean {
  return fencingOff || !isTrue(configuration.option('stonith-enabled'), true);
}

/** Without remote and guest nodes. */
export function fullMembers({ nodes }: ClusterView): NodeState[] {
  return nodes.filter(({ attributes }) => attributes['#kind'] === 'cluster');
}

/** Versions can repeat when a split cluster rejoins. */
const READ_ALL_MS = 60_000;

export class ClusterFollower {
  view: ClusterView | undefined;
  private versions = { configuration: '', state: '' };
  private readonly turns = new Turns();
  private readAllAtMs = -Infinity;

  /** Fencing history changes no version, so it is current only with `withFences`. */
  refresh(withFences: boolean, signal?: AbortSignal): Promise<ClusterView> {
    // In turn, so that no view is replaced by an older one.
    return this.turns.take(() => this.read(withFences, signal));
  }

  private async read(withFences: boolean, signal?: AbortSignal): Promise<ClusterView> {
    const readAtMs = bootClock.nowMs();
    const { stdout } = await runTool('cibadmin', ['--query', '--xpath=/cib', '--no-children'], { signal });
    const cib = parseXml(stdout, 'cib').attributes;
    const versions = { configuration: `${cib.admin_epoch}.${cib.epoch}.${cib['dc-uuid']}`, state: stdout };
    const known = readAtMs - this.readAllAtMs < READ_ALL_MS ? this.view : undefined;
    const [configuration, state] = await Promise.all([
      known && versions.configuration === this.versions.configuration
        ? known.configuration
        : readConfiguration({ signal }, cib['validate-with']),
      known && versions.state === this.versions.state && !withFences ? known : readClusterState({ signal }),
    ]);
    if (!known) this.readAllAtMs = readAtMs;
    this.versions = versions;
    return (this.view = { ...state, configuration, readAtMs });
  }
}
