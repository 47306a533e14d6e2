// What keeps the manual true: its quotes, links and commands are checked against the product and the tests.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { buildProgram } from '../src/cli/program.ts';
import { packageFile } from '../src/linux/paths.ts';
import { blocksOf, PAGES } from './support/manual.ts';

const read = (path) => readFileSync(packageFile(path), 'utf8');
const filesIn = (folder, ending) =>
  readdirSync(packageFile(folder), { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));

// An operator finds a row by the words of a message, so the rows must not outlive those words.
test('each message that the runbook quotes is in the source', () => {
  const source = [...filesIn('src', '.ts'), ...filesIn('ocf', '.sh')].map(read).join('\n');
  const quoted = [];
  let column = -1;
  for (const line of read('docs/runbook.md').split('\n')) {
    const cells = line.split('|').map((cell) => cell.trim());
    if (!line.startsWith('|')) column = -1;
    else if (cells.includes('the message has')) column = cells.indexOf('the message has');
    else quoted.push(...[...(cells[column] ?? '').matchAll(/`(.+?)( NODE)?`/g)].map((match) => match[1]));
  }
  expect(quoted.length).toBeGreaterThan(30);
  expect(quoted.filter((words) => !source.includes(words))).toEqual([]);
});

test('each link between the pages leads to a file and a heading', () => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const anchors = (page) => [...read(page).matchAll(/^#+ (.+)$/gm)].map((match) => anchorOf(match[1]));
  const known = new Set(['crm-examples', 'README.md', ...filesIn('docs', ''), ...filesIn('crm-examples', '')]);
  const broken = ['README.md', ...filesIn('docs', '.md')].flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path).replace(/\/$/, '') : page;
        return !known.has(target) || (anchor && !anchors(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});

const program = buildProgram();
const FENCED = /^ *```(.*)\n[^]*?^ *```$/gm;
const lineAt = (text, index) => text.slice(0, index).split('\n').length;

describe.each(PAGES)('%s', (page) => {
  test('each fenced block names its language', () => {
    const text = read(page);
    // Commands under another name for the shell would escape the marks.
    const unnamed = [...text.matchAll(FENCED)].filter(([, language]) => /^(|bash|shell.*)$/.test(language.trim()));
    expect(unnamed.map(({ index }) => `${page}:${lineAt(text, index)}`)).toEqual([]);
  });

  test('each block of commands names its test, or says why it has none', () => {
    const unmarked = blocksOf(page).filter((block) => !block.test && !block.notRun);
    expect(unmarked.map(({ line }) => `${page}:${line}`)).toEqual([]);
  });

  test('each mmpctl in its text has a real command and real flags', () => {
    expect(mistakesIn(read(page))).toEqual([]);
  });
});

test('each name of a tested block is used once, and a test has it', () => {
  const names = PAGES.flatMap(blocksOf).flatMap((block) => block.test ?? []);
  const tests = filesIn('test', '.ts').map(read).join('\n');
  expect(names.length).toBeGreaterThan(0);
  expect(names.filter((name, at) => names.indexOf(name) !== at)).toEqual([]);
  expect(names.filter((name) => !tests.includes(`'${name}'`))).toEqual([]);
});

test('the reference has a row with a link for each command', () => {
  const [table] = read('docs/reference.md').split('## All commands')[1].split('\n## ');
  const listed = [...table.matchAll(/^\| `([\w-]+)` \|.*\]\(/gm)].map((match) => match[1]);
  expect(program.commands.map((command) => command.name()).filter((name) => !listed.includes(name))).toEqual([]);
});

test.each([
  ['`mmpctl improt tank`', ['mmpctl improt tank: no command improt']],
  ['`mmpctl help improt`', ['mmpctl help improt: no command improt']],
  ['`mmpctl export\ntank --force`', ['mmpctl export tank --force: no flag --force']],
  ['`sudo mmpctl history POOL [-x]`', ['mmpctl history POOL [-x]: no flag -x']],
  ['`mmpctl check tank && mmpctl clear -q tank`', ['mmpctl clear -q tank: no flag -q']],
  ['`mmpctl`, `man mmpctl`, `mmpctl --version`, `mmpctl help COMMAND`, `bin/mmpctl` and `mmpctl.cjs`', []],
  ['`mmpctl get -Hp all`, `mmpctl import --gate=dm`, `mmpctl run tank -- ls -l`, `mmpctl status | grep -c x`', []],
])('the check of commands in the text, on %j', (text, mistakes) => {
  expect(mistakesIn(text)).toEqual(mistakes);
});

/** What is wrong with the calls of mmpctl that stand in backquotes, outside of fenced blocks. */
function mistakesIn(markdown) {
  const spans = [...markdown.replace(FENCED, '').matchAll(/`([^`]+)`/g)].map((match) => match[1].replace(/\s+/g, ' '));
  const calls = spans.flatMap((span) => span.split(/ \\?\|+ | && |; |\$?\(|\)/));
  return calls
    .flatMap((call) => /(?<=^|[ /])mmpctl .+/.exec(call) ?? [])
    .flatMap((call) => mistakesOf(call).map((mistake) => `${call}: ${mistake}`));
}

function mistakesOf(call) {
  const words = call.split(' -- ')[0].replace(/[[\]]/g, '').split(' ').slice(1);
  const [name = 'COMMAND'] = words[0] === 'help' ? words.slice(1) : words;
  // A word in capitals stands for any command.
  if (/^([A-Z]+|\.\.\.)$/.test(name)) return [];
  const command = name.startsWith('-') ? program : program.commands.find((each) => each.name() === name);
  if (!command) return [`no command ${name}`];
  const known = command
    .createHelp()
    .visibleOptions(command)
    .flatMap(({ short, long }) => [short, long]);
  const flags = words.flatMap(
    (word) => /^--[\w-]+/.exec(word) ?? [...(/(?<=^-)[a-z]+/i.exec(word)?.[0] ?? '')].map((letter) => `-${letter}`),
  );
  return flags.filter((flag) => !known.includes(flag)).map((flag) => `no flag ${flag}`);
}
