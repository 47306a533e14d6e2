import { MAX_NAME_BYTES } from '../base/values.ts';
import { runTool } from '../linux/run-tool.ts';
const NO_SUCH_OBJECT = 105;

/** Pacemaker's copy of Corosync's `cluster_name`, which a remote node can read too. Undefined if there is none. */
export async function clusterName(timeoutMs?: number): Promise<string | undefined> {
  const args = ['--type', 'crm_config', '--name', 'cluster-name', '--query', '--quiet'];
  const { exitCode, stdout } = await runTool('crm_attribute', args, { timeoutMs, accept: [NO_SUCH_OBJECT] });
  return (exitCode === 0 && stdout.trim()) || undefined;
}

/** As much of it as a heartbeat has room for. Empty if there is none. */
export async function clusterNameForHeartbeats(timeoutMs: number, known?: string): Promise<string> {
  const name = [...(known ?? (await clusterName(timeoutMs)) ?? '')];
  while (Buffer.byteLength(name.join('')) > MAX_NAME_BYTES) name.pop();
  return name.join('');
}
