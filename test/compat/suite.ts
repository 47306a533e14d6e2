// Declares a test once for each release. They mostly wait for heartbeats, so they run side by side.
import { test } from 'vitest';
import { testIf } from '../support/requires.ts';
import type { Scope } from '../support/scope.ts';
import { testScope } from '../support/test-scope.ts';
import { type Build, type Release, releases, thisTree } from './builds.ts';

type Needs = Record<string, boolean>;

export function testReleases(name: string, needs: Needs, run: (scope: Scope, release: Build) => Promise<void>): void {
  for (const release of releases) declare(`${release.name}: ${name}`, release, needs, (scope) => run(scope, release));
}

/** Once with the release as `first` and this tree as `second`, and once the other way round. */
export function testBothWays(
  name: string,
  needs: Needs,
  run: (scope: Scope, first: Build, second: Build) => Promise<void>,
): void {
  for (const release of releases) {
    declare(`${release.name}, then this tree: ${name}`, release, needs, (scope) => run(scope, release, thisTree));
    declare(`this tree, then ${release.name}: ${name}`, release, needs, (scope) => run(scope, thisTree, release));
  }
}

function declare(name: string, release: Release, needs: Needs, run: (scope: Scope) => Promise<void>): void {
  const all = { [`the git history of ${release.name}`]: release.inHistory, ...needs };
  const declareTest = Object.values(all).every(Boolean) ? test.concurrent : testIf(all);
  declareTest(name, (context) => run(testScope(context)));
}
