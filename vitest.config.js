import { defineConfig } from 'vitest/config';

// These suites need root and whole machines, so each has a command of its own and runs one file at a time.
const heavy = ['cluster', 'vm', 'package'];

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: 'main',
          include: ['test/**/*.test.ts'],
          exclude: heavy.map((name) => `test/${name}/**`),
          // These tests mostly wait for heartbeats.
          maxWorkers: 3,
          testTimeout: 120_000,
          hookTimeout: 120_000,
        },
      },
      ...heavy.map((name) => ({
        test: {
          name,
          include: [`test/${name}/**/*.test.ts`],
          fileParallelism: false,
          testTimeout: 600_000,
          hookTimeout: 600_000,
        },
      })),
    ],
  },
});
