// How far a panic reaches. A node that shares its kernel with others must not take them along.
import { existsSync, writeFileSync } from 'node:fs';
import { printable } from '../base/text.ts';
import { DEFAULT_RUN_DIR, runDir } from '../linux/paths.ts';
import { FIRST_PID_NAMESPACE, pidNamespace } from '../linux/processes.ts';
import type { PanicScope } from './wire.ts';

const SYSRQ = '/proc/sysrq-trigger';

export function panicScope(): PanicScope {
  const namespace = pidNamespace('self');
  if (runDir() !== DEFAULT_RUN_DIR || !namespace) return 'nothing';
  return namespace === FIRST_PID_NAMESPACE ? 'kernel' : 'namespace';
}

export function panicLimit(scope: PanicScope): string | undefined {
  switch (scope) {
    case 'nothing':
      return 'A panic only closes the gate: with MMP_RUN_DIR set, this node does not have the machine to itself.';
    case 'namespace':
      return 'A panic ends this PID namespace, not the kernel.';
    case 'kernel':
      return existsSync(SYSRQ) ? undefined : 'A panic restarts the machine without a dump: the kernel has no sysrq.';
  }
}

/** The last resort, for when no helper can be had. */
export function panicWithoutHelper(scope: PanicScope, pool: string, reason: string): void {
  if (scope !== 'kernel') return;
  try {
    writeFileSync('/dev/kmsg', `<0>mmp: panic for pool ${pool}: ${printable(reason).slice(0, 700)}\n`);
  } finally {
    writeFileSync(SYSRQ, 'c', { flag: 'r+' });
  }
}
