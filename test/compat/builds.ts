// This tree, and the releases of releases.json, each built from git with its own scripts and dependencies.
import { execFileSync, spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { cachedFolder } from '../support/build-cache.ts';
import { tool } from '../support/loop.ts';
import listed from './releases.json' with { type: 'json' };

export interface Build {
  readonly name: string;
  /** The folder that has its bin/ and ocf/. */
  root(): string;
}

export interface Release extends Build {
  /** False in a shallow clone, and in a copy without git. */
  readonly inHistory: boolean;
}

const repository = fileURLToPath(new URL('../..', import.meta.url));

export const thisTree: Build = { name: 'this tree', root: () => repository };

export const releases: Release[] = listed.map(({ version, commit }) => ({
  name: `release ${version}`,
  inHistory: spawnSync('git', ['-C', repository, 'cat-file', '-e', `${commit}^{commit}`]).status === 0,
  root: () => cachedFolder(`release-${version}`, [commit, process.arch], (folder: string) => build(commit, folder)),
}));

/** Vitest's global set-up, so that the test files do not all build the same release at once. */
export function setup(): void {
  for (const release of releases) if (release.inHistory) release.root();
}

function build(commit: string, folder: string): void {
  const archive = `${folder}/source.tar`;
  tool('git', ['-C', repository, 'archive', `--output=${archive}`, commit]);
  tool('tar', ['-xf', archive, '-C', folder]);
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: process.env.CA_CERTS_FOR_NPM };
  execFileSync(process.execPath, [`${folder}/scripts/setup.mjs`], { env, stdio: 'pipe' });
  // The bundles need neither.
  for (const path of [archive, `${folder}/node_modules`]) rmSync(path, { recursive: true });
}
