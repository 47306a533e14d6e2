// One search: spin generates a verifier, gcc compiles it, and its report is judged.
import { execa } from 'execa';
import { cp, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MODELS = fileURLToPath(new URL('.', import.meta.url));
const MAX_MEMORY_MIB = 8192;

/** `outcome` is "holds", "cut short", or the property that was violated. `trail` then has the steps that lead there. */
export async function search({ model, flags, expect, depth = 1_000_000 }, { withTrail }) {
  const cwd = await mkdtemp(join(tmpdir(), 'mmp-model-'));
  const run = execa({ cwd });
  const defines = flags.split(' ').map((flag) => `-D${flag}`);
  const source = `${model}.pml`;
  try {
    await cp(MODELS, cwd, { recursive: true });
    await run`spin ${defines} -a ${source}`;
    // A search that ends at its first violation takes less time than optimising would.
    await run`gcc -w ${expect === 'holds' ? '-O1' : '-O0'} -DSAFETY -DMEMLIM=${MAX_MEMORY_MIB} -o pan pan.c`;
    // -E: a node may stop anywhere, so no end state is invalid. Progress is a property of its own.
    const { stdout, exitCode } = await run({ reject: false })`./pan -E -n -w22 -m${depth}`;
    const outcome = judge(stdout, exitCode);
    const states = Number(/(\S+) states, stored/.exec(stdout)?.[1] ?? 0);
    if (outcome === 'holds' || outcome === 'cut short' || !withTrail(outcome)) return { outcome, states };
    return { outcome, states, trail: (await run({ reject: false })`spin ${defines} -t -p ${source}`).stdout };
  } finally {
    await rm(cwd, { recursive: true, force: true });
  }
}

/** The verifier also prints "errors: 0", and exits with 0, when it has run out of depth or memory. */
function judge(report, exitCode) {
  const violation = /^pan:\d+: (?:assertion violated )?(.*?) \(at depth/m.exec(report)?.[1];
  if (violation) return violation;
  const complete = exitCode === 0 && /^Full statespace search/m.test(report) && /errors: 0$/m.test(report);
  return complete && !/too small|not completed|out of memory|MEMLIM/.test(report) ? 'holds' : 'cut short';
}
