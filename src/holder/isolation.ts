// Where the holder and its helper stand among the machine's other services.
import type { Logger } from 'pino';
import { isolate } from '../linux/control-groups.ts';
import { packageFile } from '../linux/paths.ts';

const STORAGE = [
  'network.target',
  'network-online.target',
  'multipathd.service',
  'iscsid.service',
  'iscsi.service',
  'iscsi-shutdown.service',
  'open-iscsi.service',
  'fcoe.service',
  'nvmf-autoconnect.service',
  'blk-availability.service',
];

/** Never rejects: a pool that runs less well protected is better than one that does not run. */
export async function isolateDaemons(pool: string, helperPid: number, log: Logger): Promise<void> {
  // Mounts with the option _netdev go before remote-fs-pre.target does.
  const users = ['pacemaker.service', 'pacemaker_remote.service', `mmp@${pool}.service`, 'remote-fs-pre.target'];
  const stopHook = [process.execPath, packageFile('dist/close-gate.cjs'), pool];
  const problems = await Promise.all([
    isolate({ role: 'holder', name: pool, pid: process.pid, shutdown: { users, storage: STORAGE } }),
    isolate({ role: 'helper', name: pool, pid: helperPid, stopHook }),
  ]);
  for (const problem of problems) if (problem) log.warn(problem);
}
