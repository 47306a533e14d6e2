// Ends `npm test` by saying what did not run, and how to run it.
import type { Reporter, TestModule, Vitest } from 'vitest/node';

export default class SkipReporter implements Reporter {
  #vitest!: Vitest;

  onInit(vitest: Vitest): void {
    this.#vitest = vitest;
  }

  onTestRunEnd(modules: readonly TestModule[]): void {
    this.#vitest.logger.log(closingWords(skipsIn(modules)));
  }
}

/** A line for each file and reason. A test that a filter has left out has no reason, and is not listed. */
function skipsIn(modules: readonly TestModule[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const module of modules) {
    for (const test of module.children.allTests('skipped')) {
      const result = test.result();
      if (result.state !== 'skipped' || !result.note) continue;
      const line = `${module.relativeModuleId}: ${result.note}`;
      counts.set(line, (counts.get(line) ?? 0) + 1);
    }
  }
  return counts;
}

function closingWords(skips: Map<string, number>): string {
  if (skips.size === 0) return 'No test was skipped. The slow tests have a command of their own: npm run test:slow';
  const total = [...skips.values()].reduce((sum, count) => sum + count);
  return [
    `Skipped ${total} ${total === 1 ? 'test' : 'tests'}, because this machine or this user lacks something:`,
    ...[...skips.keys()].sort().map((line) => `${String(skips.get(line)).padStart(5)} in ${line}`),
    '',
    'To install the missing packages and run these and the slow tests, run this as root on Debian: npm run test:full',
  ].join('\n');
}
