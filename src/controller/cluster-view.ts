// Follows the cluster. While nothing changes, that costs one small query a second.
import { bootClock } from '../devices/boot-clock.ts';
import { type ClusterState, readClusterState } from '../pacemaker/cluster-state.ts';
import { type Configuration, readConfiguration } from '../pacemaker/configuration.ts';
import { runTool } from '../pacemaker/run.ts';
import { parseXml } from '../pacemaker/xml.ts';
import { Turns } from '../protocol/concurrency.ts';

export interface ClusterView extends ClusterState {
  readonly configuration: Configuration;
  /** All of it was true at this time on the boot clock, or later. */
  readonly readAtMs: number;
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
        : readConfiguration({ signal }),
      known && versions.state === this.versions.state && !withFences ? known : readClusterState({ signal }),
    ]);
    if (!known) this.readAllAtMs = readAtMs;
    this.versions = versions;
    return (this.view = { ...state, configuration, readAtMs });
  }
}
