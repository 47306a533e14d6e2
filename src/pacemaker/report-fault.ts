// Tells Pacemaker of a fault at once, so that recovery does not wait for the next monitor.
import { MmpError, inContext } from '../base/errors.ts';
import { runTool } from '../linux/run-tool.ts';
import type { PacemakerResource } from '../settings/request.ts';
import { readClusterState } from './cluster-state.ts';
import { readConfiguration } from './configuration.ts';
import { onFailPolicy } from './on-fail.ts';

/** Rejects if Pacemaker was not told. Its next monitor then finds the fault. */
export async function reportFault(resource: PacemakerResource, reason: string): Promise<void> {
  try {
    await refuseOtherRecovery(resource.id);
    await refuseDuringMaintenance(resource);
    await runTool('crm_resource', ['--fail', '--resource', resource.id, '--node', resource.node]);
  } catch (error) {
    throw inContext(`Pacemaker hears of the fault (${reason}) only at its next monitor of ${resource.id}`, error);
  }
}

// Pacemaker files a report under the operation `asyncmon` and ignores the monitor's on-fail.
// Being prompt must not restart a resource whose operator asked for `block`.
async function refuseOtherRecovery(id: string): Promise<void> {
  const { monitors, asyncmon } = onFailPolicy(await readConfiguration(), id);
  const wanted = monitors[0];
  if (wanted === undefined || monitors.includes(asyncmon)) return;
  throw new MmpError(
    'usage',
    `its monitor has on-fail=${wanted}, but a report would get on-fail=${asyncmon}. ` +
      `Add the operation "asyncmon interval=0s on-fail=${wanted}".`,
  );
}

// Pacemaker carries out on-fail=fence or standby even for a resource that it has been told to leave alone.
// It starts its monitors again when maintenance ends, and the first of them finds the fault.
async function refuseDuringMaintenance({ id, node }: PacemakerResource): Promise<void> {
  const { resources, nodes } = await readClusterState();
  const state = resources.get(id);
  // Another node's maintenance leaves only its own instance of a clone alone.
  const isUnmanaged = state?.activeOn.includes(node) ? state.unmanagedOn.includes(node) : state?.managed === false;
  if (isUnmanaged || nodes.some(({ name, maintenance }) => name === node && maintenance)) {
    throw new MmpError('failed', 'it is in maintenance or unmanaged');
  }
}
