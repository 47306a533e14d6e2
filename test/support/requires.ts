import { test } from 'vitest';

export const isRoot = process.getuid() === 0;

/**
 * `test`, where everything in `needs` holds: `testIf({ root: isRoot })('name', ...)`.
 * Otherwise the test is skipped aloud, and in CI it fails.
 */
export function testIf(needs) {
  const missing = Object.keys(needs).filter((need) => !needs[need]);
  if (missing.length === 0) return test;
  return (name) =>
    test(name, (context) => {
      const reason = `needs ${missing.join(', ')}`;
      if (process.env.CI) throw new Error(reason);
      console.warn(`SKIPPED: ${name}: ${reason}`);
      context.skip(reason);
    });
}
