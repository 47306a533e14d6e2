// Commands, flags, agent parameters and configuration keys, as the release itself lists them.
import { readdirSync, writeFileSync } from 'node:fs';
import { XMLParser } from 'fast-xml-parser';
import { expect } from 'vitest';
import type { Build } from './builds.ts';
import { type Json, makeHost, type Programs } from './host.ts';
import { expectKept, helpPages } from './promises.ts';
import { testReleases } from './suite.ts';

testReleases('every command keeps its arguments and flags', {}, async (scope, release) => {
  const promises = await expectKept(release, async (build) => {
    const mmp = makeHost(scope, 'node-a').using(build);
    const pages = [['mmpctl', await mmp.ok('--help')], ...(await helpPages(mmp))];
    return pages.flatMap(([command, page]) => [...argumentPromises(command, page), ...flagPromises(command, page)]);
  });
  expect(promises).toEqual(expect.arrayContaining(['import -d is --device', 'create requires 2 arguments']));
});

function argumentPromises(command: string, page: string): string[] {
  const usage = page.slice(0, page.indexOf('\n')).replace('[options]', '');
  const words = usage.match(/<.*?>|\[.*?\]/g) ?? [];
  return [
    `${command} requires ${words.filter((word) => word.startsWith('<')).length} arguments`,
    ...words.map((word, index) => `${command} argument ${index + 1} ${word.includes('...') ? 'repeats' : 'exists'}`),
  ];
}

function flagPromises(command: string, page: string): string[] {
  return [...page.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)( <)?/gm)].flatMap(([, short, long, value]) => [
    `${command} ${long} takes ${value ? 'a' : 'no'} value`,
    ...(short ? [`${command} ${short} is ${long}`] : []),
  ]);
}

testReleases('every agent keeps its parameters and actions, and requires no more', {}, async (scope, release) => {
  const promises = await expectKept(release, async (build) => {
    const mmp = makeHost(scope, 'node-a').using(build);
    const described = agentsOf(release).map(async (agent) => metadataPromises(agent, await metadata(mmp, agent)));
    return (await Promise.all(described)).flat();
  });
  expect(promises).toEqual(expect.arrayContaining(['pool failmode can be wait', 'controller has the action stop']));
});

testReleases('every agent takes and refuses the same values', {}, async (scope, release) => {
  const host = makeHost(scope, 'node-a');
  const required = { pool: 'tank', devices: scope.folder };
  const promises = await expectKept(release, async (build) => {
    const answers: string[] = [];
    for (const agent of agentsOf(release)) {
      for (const { name, content } of (await metadata(host.using(release), agent)).parameters.parameter) {
        // The metadata is a file of its own. A refusal shows that the program still reads the parameter.
        for (const value of new Set([...choices(content), content.default ?? '', '?'])) {
          const { code } = await host.using(build).agent(agent, 'validate-all', { ...required, [name]: value });
          answers.push(`${agent} ${name}=${value} gives ${code}`);
        }
      }
    }
    return answers;
  });
  expect(promises).toEqual(expect.arrayContaining(['pool gate=fs gives 0', 'pool gate=? gives 6']));
});

function agentsOf(build: Build): string[] {
  const entries = readdirSync(`${build.root()}/ocf`, { withFileTypes: true });
  return entries.filter((entry) => entry.isFile()).map(({ name }) => name);
}

async function metadata(mmp: Programs, agent: string): Promise<Json> {
  const isArray = (tag: string) => ['parameter', 'option', 'action'].includes(tag);
  const parser = new XMLParser({ ignoreAttributes: false, attributeNamePrefix: '', isArray });
  return parser.parse((await mmp.agent(agent, 'meta-data')).stdout)['resource-agent'];
}

function choices(content: Json): string[] {
  return (content.option ?? []).map(({ value }: Json) => value);
}

function metadataPromises(agent: string, { parameters, actions }: Json): string[] {
  const required = parameters.parameter.filter((each: Json) => each.required === '1').map(({ name }: Json) => name);
  return [
    `${agent} requires [${required.sort()}]`,
    ...actions.action.map(({ name }: Json) => `${agent} has the action ${name}`),
    ...parameters.parameter.flatMap(({ name, reloadable, content }: Json) => [
      `${agent} ${name} is a ${content.type}, by default ${content.default}`,
      ...(reloadable === '1' ? [`${agent} ${name} changes without a restart`] : []),
      ...choices(content).map((value) => `${agent} ${name} can be ${value}`),
    ]),
  ];
}

testReleases('mmp.yaml keeps its keys', {}, async (scope, release) => {
  // The complaint about an unknown key lists the known ones.
  const places = {
    'the file': 'zzzzzzzz: 1',
    defaults: 'defaults: { zzzzzzzz: 1 }',
    'a pool': 'pools: { tank: { zzzzzzzz: 1 } }',
  };
  const promises = await expectKept(release, async (build) => {
    const file = scope.path('mmp', '.yaml');
    const mmp = makeHost(scope, 'node-a').using(build, { MMP_CONFIG: file });
    const found: string[] = [];
    for (const [place, text] of Object.entries(places)) {
      writeFileSync(file, text);
      const { code, stderr } = await mmp.run('import', 'tank');
      const keys = /There are: (.*)\./.exec(stderr)?.[1].split(', ') ?? [];
      found.push(`an unknown key in ${place} gives ${code}`, ...keys.map((key) => `${place} has ${key}`));
    }
    return found;
  });
  expect(promises).toEqual(expect.arrayContaining(['the file has pools', 'defaults has gate', 'a pool has guid']));
});
