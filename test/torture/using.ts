// What the workloads share.
import { processOf } from './processes.ts';

export const PATIENCE = ['--owner-wait=5', '--suspend-timeout=10'];

export function importPool(node, intervalMs, flags = []) {
  const child = node.start('import', ...node.poolArgs(intervalMs), ...PATIENCE, ...flags);
  node.command = processOf(child.pid);
  return node.finish('import', child);
}

export function noteUse(arena, node) {
  arena.noteUse();
  arena.user = node;
  if (node.lastUseful === node.attempts) return;
  node.lastUseful = node.attempts;
  arena.journal.note(node.name, `ownership ${node.attempts} is at work`);
  arena.journal.count(`${arena.workload.name} ownerships`);
}
