// An operator finds a row by the words of a message, so the rows must not outlive those words.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { packageFile } from '../src/linux/paths.ts';

const read = (path) => readFileSync(packageFile(path), 'utf8');
const filesIn = (folder, ending) =>
  readdirSync(packageFile(folder), { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));

test('each message that the runbook quotes is in the source', () => {
  const source = [...filesIn('src', '.ts'), ...filesIn('ocf', '.sh')].map(read).join('\n');
  const quoted = [];
  let column = -1;
  for (const line of read('docs/runbook.md').split('\n')) {
    const cells = line.split('|').map((cell) => cell.trim());
    if (cells.includes('the message has')) column = cells.indexOf('the message has');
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
