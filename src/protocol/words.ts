// Phrases that the protocol's messages share.
import { MmpError } from '../errors.ts';
import type { MmpBlock, NodeIdentity } from './ports.ts';

/** Another node is beating on the disks. */
export class InUseError extends MmpError {
  constructor(
    readonly owner: MmpBlock,
    agoMs: number,
  ) {
    const advice = `Export it there, or fence ${owner.node}.`;
    super('busy', `in use by ${who(owner)}, last heartbeat ${seconds(agoMs)} ago. ${advice}`);
  }
}

/** Something was to be written without a lease. That is no fault of any device. */
export class NoLeaseError extends MmpError {
  constructor(state: string) {
    super('failed', `the pool is ${state}. See mmpctl status.`);
  }
}

export function who({ node, cluster }: Pick<NodeIdentity, 'node' | 'cluster'>): string {
  return cluster ? `${node} (cluster ${cluster})` : node;
}

export function seconds(durationMs: number): string {
  return `${(durationMs / 1000).toFixed(1)} s`;
}

/** The first few of a list of problems, as sentences. */
export function someOf(problems: readonly string[]): string {
  const shown = problems.slice(0, 3).map((problem) => (problem.endsWith('.') ? problem : `${problem}.`));
  if (problems.length > shown.length) shown.push(`And ${problems.length - shown.length} more.`);
  return shown.join(' ');
}
