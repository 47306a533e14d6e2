// The commands that the manual prints. The line above each `sh` or `console` block says which test types it,
// `<!-- test: NAME -->`, or why none can, `<!-- not run: REASON -->`.
import { readdirSync, readFileSync } from 'node:fs';
import { packageFile } from '../../src/linux/paths.ts';

export interface Typed {
  readonly command: string;
  /** What a `console` block shows below it. */
  readonly output: string;
}

export interface Block {
  readonly page: string;
  readonly line: number;
  readonly test?: string;
  readonly notRun?: string;
  readonly typed: Typed[];
}

export const PAGES = [
  'README.md',
  ...readdirSync(packageFile('docs'), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`)
    .sort(),
];

export function blocksOf(page: string): Block[] {
  const text = readFileSync(packageFile(page), 'utf8');
  const pattern = /(?:<!-- (test|not run): (.+?) -->\s*\n)?^( *)```(sh|console)\n([^]*?)^ *```$/gm;
  return [...text.matchAll(pattern)].map(({ 1: mark, 2: value, 3: indent = '', 4: language, 5: body = '', index }) => {
    const lines = body.replaceAll(new RegExp(`^${indent}`, 'gm'), '').trimEnd();
    return {
      page,
      line: text.slice(0, index).split('\n').length,
      ...(mark && { [mark === 'test' ? 'test' : 'notRun']: value }),
      typed: language === 'sh' ? [{ command: lines, output: '' }] : sessionOf(lines),
    };
  });
}

/** A command follows the prompt `# ` or `$ `, and goes on after a backslash. */
function sessionOf(lines: string): Typed[] {
  return lines
    .split(/^[#$] /m)
    .slice(1)
    .map((part) => {
      const [command = ''] = /^(?:.*\\\n)*.*/.exec(part) ?? [];
      return { command, output: part.slice(command.length).trim() };
    });
}

/** The commands of the block with this mark, as printed. A `sh` block is one command. */
export function printed(name: string): Typed[] {
  const blocks = PAGES.flatMap(blocksOf).filter(({ test }) => test === name);
  if (!blocks[0] || blocks[1]) throw new Error(`${blocks.length} blocks of the manual are marked "test: ${name}"`);
  return blocks[0].typed;
}

/** Types the block's commands into `sh`, which must throw if one fails. Returns all that they printed. */
export async function typeIn(name: string, sh: (command: string) => Promise<string>): Promise<string> {
  const outputs = [];
  for (const { command } of printed(name)) outputs.push(await sh(command));
  return outputs.join('\n');
}
