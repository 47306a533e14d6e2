// What the workloads share.
import { createInterface } from 'node:readline';
import { packageFile } from '../../src/linux/paths.ts';
import { processOf } from './processes.ts';

export const WRITER = packageFile('test/torture/writer.mjs');
const PATIENCE = ['--owner-wait=5', '--suspend-timeout=10'];

export function importPool(node, intervalMs, flags = []) {
  const child = node.start('import', ...node.poolArgs(intervalMs), ...PATIENCE, ...flags);
  node.command = processOf(child.pid);
  return node.finish('import', child);
}

/** Appends to the arena's ledger, which only `mmpctl run` protects. */
export async function runWriter(arena, node, { owner, durationMs, intervalMs, flags = [], pauseMs }) {
  const writer = [
    process.execPath,
    WRITER,
    arena.ledgerPath,
    owner,
    `${durationMs}`,
    ...(pauseMs ? [`${pauseMs}`] : []),
  ];
  const child = node.start('run', ...node.poolArgs(intervalMs), ...PATIENCE, ...flags, '--', ...writer);
  node.command = processOf(child.pid);
  collect(arena, node, child);
  await node.finish('run', child);
}

export function collect(arena, node, { stdout }) {
  createInterface({ input: stdout }).on('line', (record) => {
    arena.acknowledged.push(record);
    noteUse(arena, node);
  });
}

export function noteUse(arena, node) {
  arena.noteUse();
  arena.user = node;
  if (node.lastUseful === node.attempts) return;
  node.lastUseful = node.attempts;
  arena.journal.note(node.name, `ownership ${node.attempts} is at work`);
  arena.journal.count(`${arena.workload.name} ownerships`);
}
