// Tells Pacemaker of a fault at once, so that recovery does not wait for the next monitor.
import { MmpError, inContext } from '../errors.ts';
import type { PacemakerResource } from '../holder/messages.ts';
import { onFailPolicy } from './on-fail.ts';
import { runTool } from './run.ts';

/** Rejects if Pacemaker was not told. Its next monitor then finds the fault. */
export async function reportFault(resource: PacemakerResource, reason: string): Promise<void> {
  try {
    await refuseOtherRecovery(resource.id);
    await runTool('crm_resource', ['--fail', '--resource', resource.id, '--node', resource.node]);
  } catch (error) {
    throw inContext(`Pacemaker hears of the fault (${reason}) only at its next monitor of ${resource.id}`, error);
  }
}

// Pacemaker files a report under the operation `asyncmon` and ignores the monitor's on-fail.
// Being prompt must not restart a resource whose operator asked for `block`.
async function refuseOtherRecovery(id: string): Promise<void> {
  const { stdout } = await runTool('cibadmin', ['--query', '--scope', 'configuration']);
  const { monitors, asyncmon } = onFailPolicy(stdout, id);
  const wanted = monitors[0];
  if (wanted === undefined || monitors.includes(asyncmon)) return;
  throw new MmpError(
    'usage',
    `its monitor has on-fail=${wanted}, but a report would get on-fail=${asyncmon}. ` +
      `Add the operation "asyncmon interval=0s on-fail=${wanted}".`,
  );
}
