import { readdirSync, readFileSync } from 'node:fs';
import { defineConfig } from 'vitest/config';

// These suites need root and whole machines, so each has a command of its own and runs one file at a time.
const heavy = ['cluster', 'vm', 'package', 'manual'];
const elsewhere = [...heavy, 'compat', 'san'].map((name) => `test/${name}/**`);
const SLOW = 'test/**/*.slow.test.ts';

// A mocked module would outlive its test file, so a file that mocks one gets a process of its own.
const mocking = readdirSync(new URL('test', import.meta.url), { recursive: true })
  .map((name) => `test/${name}`)
  .filter((path) => path.endsWith('.test.ts'))
  .filter((path) => /\bvi\.(doM|m)ock\(/.test(readFileSync(new URL(path, import.meta.url), 'utf8')));

// These tests mostly wait for heartbeats, so there are more workers than a small machine has cores.
// With many more tests at once than this, two cores are late for the leases.
const sideBySide = { maxWorkers: 5, maxConcurrency: 3, testTimeout: 120_000, hookTimeout: 120_000 };

// Loading certificates triples the time that a process takes to start. Only npm needs them: in the package's tests,
// and to build a release.
const NODE_EXTRA_CA_CERTS = process.env.NODE_EXTRA_CA_CERTS ?? process.env.CA_CERTS_FOR_NPM;
delete process.env.NODE_EXTRA_CA_CERTS;
if (NODE_EXTRA_CA_CERTS) process.env.CA_CERTS_FOR_NPM = NODE_EXTRA_CA_CERTS;

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          ...sideBySide,
          name: 'main',
          include: ['test/**/*.test.ts'],
          exclude: [...elsewhere, SLOW, ...mocking],
          // Starting a process and loading the libraries costs more than most files' tests do.
          isolate: false,
          setupFiles: ['test/support/fresh-start.ts'],
          globalSetup: 'test/support/code-cache-setup.ts',
        },
      },
      { test: { ...sideBySide, name: 'main-mocking', include: mocking, exclude: [...elsewhere, SLOW] } },
      // A file of races keeps two cores busy by itself.
      { test: { ...sideBySide, name: 'slow', include: [SLOW], maxWorkers: 1, sequence: { groupOrder: 1 } } },
      {
        test: {
          name: 'compat',
          include: ['test/compat/**/*.test.ts'],
          globalSetup: 'test/compat/builds.ts',
          maxWorkers: 3,
          sequence: { groupOrder: 2 },
          testTimeout: 600_000,
          hookTimeout: 120_000,
        },
      },
      ...heavy.map((name) => ({
        test: {
          name,
          include: [`test/${name}/**/*.test.ts`],
          tags: name === 'package' ? [{ name: 'long', description: 'Left out of npm run test:package.' }] : [],
          env: name === 'package' && NODE_EXTRA_CA_CERTS ? { NODE_EXTRA_CA_CERTS } : {},
          fileParallelism: false,
          testTimeout: 600_000,
          hookTimeout: 600_000,
        },
      })),
      {
        test: {
          name: 'san',
          include: ['test/san/**/*.test.ts'],
          tags: [{ name: 'long', description: 'Left out of npm run test:san.' }],
          fileParallelism: false,
          testTimeout: 1_800_000,
          hookTimeout: 1_200_000,
        },
      },
    ],
  },
});
