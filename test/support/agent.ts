// Calls a resource agent as Pacemaker does, on a node of node.ts.
//   const tank = agentOn(node, { pool: 'tank', devices, gate: 'none' });
//   await tank('start');  await tank('monitor', { recurring: true, params: { failmode: 'wait' } });    { code, reason }
import { execa } from 'execa';
import { packageFile } from '../../src/linux/paths.ts';

export interface AgentCall {
  /** On top of the resource's own. `undefined` takes one away. */
  params?: Record<string, string | undefined>;
  /** A monitor of a resource that is believed to run. Otherwise a monitor is a probe. */
  recurring?: boolean;
  level?: number;
  timeoutMs?: number;
  /** The resource's id. With it, the call comes from the cluster, and a fault makes the holder call cluster tools. */
  resource?: string;
  env?: Record<string, string | undefined>;
  launcher?: string;
  signal?: AbortSignal;
}

export function agentOn(node, resourceParams, agent = 'pool') {
  return async (action: string, call: AgentCall = {}) => {
    const { params, recurring, level, timeoutMs = 60_000, resource, launcher = packageFile(`ocf/${agent}`) } = call;
    const keys = {
      ...resourceParams,
      ...params,
      CRM_meta_timeout: String(timeoutMs),
      CRM_meta_interval: recurring ? '10000' : undefined,
      ...(resource && { CRM_meta_on_node: node.name, crm_feature_set: '3.16.2' }),
    };
    const env = {
      ...Object.fromEntries(Object.entries(node.env).filter(([name]) => name.startsWith('MMP_'))),
      ...Object.fromEntries(Object.entries(keys).map(([name, value]) => [`OCF_RESKEY_${name}`, value])),
      MMP_NODEJS: process.execPath,
      OCF_RESOURCE_INSTANCE: resource,
      OCF_CHECK_LEVEL: level?.toString(),
      ...call.env,
    };
    const options = { env, extendEnv: false, reject: false, cwd: '/', cancelSignal: call.signal };
    const { exitCode, stdout, stderr } = await execa(launcher, [action], { ...options, killSignal: 'SIGKILL' });
    const reason = [...stderr.matchAll(/^ocf-exit-reason:(.*)$/gm)].at(-1)?.[1];
    return { code: exitCode, reason, stdout, stderr };
  };
}
