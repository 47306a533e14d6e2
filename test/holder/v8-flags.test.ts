// V8's flags come and go between versions of Node.js, and it only prints a complaint about one that it does not know.
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { NO_OPTIMIZER, SMALL_HEAP } from '../../src/holder/v8-flags.ts';

/** Sets the flags while it runs, as a holder does. Then it makes a function hot, and plenty of garbage. */
async function runWith(flags) {
  const script = `for (const flag of ${JSON.stringify(flags)}) v8.setFlagsFromString(flag);
    const hot = (n) => ({ n, list: [n, n + 1] });
    const kept = [];
    for (let n = 0; n < 3e5; n++) kept[n % 20000] = hot(n);
    console.log('young', v8.getHeapSpaceStatistics().find((space) => space.space_name === 'new_space').space_size);`;
  const { stdout, stderr } = await execa(process.execPath, [
    '--trace-opt',
    '--no-concurrent-recompilation',
    '-e',
    script,
  ]);
  expect(stderr).toBe('');
  return {
    optimizes: /compiling method.*JSFunction hot/.test(stdout),
    youngBytes: Number(/young (\d+)/.exec(stdout)[1]),
  };
}

test("this Node.js knows the holder's flags, and heeds them while it runs", async () => {
  const [plain, flagged] = await Promise.all([runWith([]), runWith([...NO_OPTIMIZER, ...SMALL_HEAP])]);
  expect([plain.optimizes, flagged.optimizes]).toEqual([true, false]);
  expect(flagged.youngBytes).toBeLessThan(plain.youngBytes);
});
