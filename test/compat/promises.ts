// What a build shows of itself, as one line for each promise. This tree may add lines, and has to keep the release's.
import { expect } from 'vitest';
import { type Build, thisTree } from './builds.ts';
import type { Json, Programs } from './host.ts';

/** Returns the release's promises, so that the caller can check that they were found at all. */
export async function expectKept(release: Build, promisesOf: (build: Build) => Promise<string[]>): Promise<string[]> {
  const [released, present] = await allToTheEnd([promisesOf(release), promisesOf(thisTree)]);
  const broken = [...new Set(released)].filter((promise) => !present.includes(promise));
  expect(broken, `what ${release.name} has and this tree lacks`).toEqual([]);
  return released;
}

/** As Promise.all, but a failure waits for the others, which would otherwise start holders during the clean-up. */
export async function allToTheEnd<T>(runs: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(runs);
  return Promise.all(runs);
}

/** The help of every command, by its name. */
export async function helpPages(mmp: Programs): Promise<Map<string, string>> {
  const pages = new Map<string, string>();
  for (const [, command] of (await mmp.ok('--help')).matchAll(/^ {2}(\w[\w-]*) /gm)) {
    if (command !== 'help') pages.set(command, await mmp.ok('help', command));
  }
  return pages;
}

/** Fields whose values are words that scripts compare with. */
const KEYWORD = /\.(activity|check|class|content|failmode|failure|kind|layout|position|severity|standing|state)$/;

export function jsonPromises(value: Json, path: string): string[] {
  if (value === null) return [`${path} is null`];
  if (Array.isArray(value)) return [`${path} is a list`, ...value.flatMap((item) => jsonPromises(item, `${path}[]`))];
  if (typeof value === 'object') {
    return Object.entries(value).flatMap(([key, field]) => jsonPromises(field, `${path}.${key}`));
  }
  return [KEYWORD.test(path) ? `${path} is "${value}"` : `${path} is a ${typeof value}`];
}

export function metricPromises(text: string): string[] {
  const types = [...text.matchAll(/^# TYPE (\w+) (\w+)$/gm)].map(([, name, type]) => `${name} is a ${type}`);
  const labels = [...text.matchAll(/^(\w+)\{(.*)\}/gm)].flatMap(([, name, pairs]) =>
    [...pairs.matchAll(/(\w+)="/g)].map(([, label]) => `${name} has the label ${label}`),
  );
  return [...types, ...labels];
}
