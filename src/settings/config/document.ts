// A YAML file as mappings, lists and text, in which every complaint can name its line.
import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseDocument,
  visit,
} from 'yaml';
import { messageOf, MmpError } from '../../base/errors.ts';
import { printable } from '../../base/text.ts';
import { UNDECODABLE } from './decode.ts';

export interface Entry {
  readonly key: string;
  readonly line: number;
  /** Undefined if it is left empty. */
  readonly value: Node | undefined;
  /** Whether it came through a merge key, `<<`, and so gives way to a key that is written out. */
  readonly merged: boolean;
}

export class YamlFile {
  private readonly lines = new LineCounter();
  private readonly targets = new Map<Node, Node | undefined>();
  private readonly document: Document.Parsed;

  constructor(
    private readonly path: string,
    text: string,
  ) {
    // The failsafe schema keeps every value as it was typed: a GUID such as 1234567890123e45 is no number.
    const options = { schema: 'failsafe', uniqueKeys: false, prettyErrors: false, lineCounter: this.lines } as const;
    this.document = parseDocument(text, options);
    const [error] = [...this.document.errors, ...this.document.warnings];
    if (error) {
      const cause = error.code === 'MULTIPLE_DOCS' ? 'a second document starts here. Remove the ---' : error.message;
      throw this.problem(this.lines.linePos(error.pos[0]).line, `not valid YAML: ${printable(cause.slice(0, 200))}`);
    }
    // In one pass, where Alias.resolve would walk the whole file for each alias.
    const anchors = new Map<string, Node>();
    visit(this.document, {
      Alias: (_, alias) => void this.targets.set(alias, anchors.get(alias.source)),
      Value: (_, node) => void (node.anchor && anchors.set(node.anchor, node)),
    });
  }

  get root(): Node | undefined {
    return this.resolve(this.document.contents);
  }

  /** `what` names the mapping in a complaint. */
  entries(node: Node | undefined, what: string, merged = false): Entry[] {
    if (node === undefined) return [];
    if (!isMap(node)) {
      throw this.problem(this.lineOf(node), `${what} must be lines of "key: value", with a blank after each colon`);
    }
    return node.items.flatMap((pair) => {
      const [keyNode, value] = [this.resolve(pair.key), this.resolve(pair.value)];
      const line = this.lineOf(keyNode ?? node);
      if (keyNode === undefined) throw this.problem(line, 'a key is missing');
      const key = this.text(keyNode, 'a key');
      if (key !== '<<') return { key, line, value, merged };
      // One level, so that no file can make a loop, or grow as it is read.
      if (merged) throw this.problem(line, 'what is merged with << cannot itself use <<');
      return (this.items(value)?.reverse() ?? [value]).flatMap((source) => this.entries(source, '<<', true));
    });
  }

  /** Undefined if it is no list. */
  items(node: Node | undefined): Node[] | undefined {
    return isSeq(node) ? node.items.flatMap((item) => this.resolve(item) ?? []) : undefined;
  }

  text(node: Node, what: string): string {
    if (!isScalar(node)) throw this.problem(this.lineOf(node), `${what} must be a single value`);
    const text = String(node.value).trim();
    if (text.includes(UNDECODABLE)) throw this.problem(this.lineOf(node), 'unknown encoding. Save the file as UTF-8.');
    return text;
  }

  /** Puts the line in front of whatever `read` throws. */
  at<T>(line: number, read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw this.problem(line, messageOf(error));
    }
  }

  lineOf(node: Node): number {
    return this.lines.linePos(node.range?.[0] ?? 0).line;
  }

  problem(line: number, cause: string): MmpError {
    return new MmpError('usage', `${this.path}:${line}: ${cause}`);
  }

  private resolve(node: unknown): Node | undefined {
    if (isAlias(node)) {
      const target = this.targets.get(node);
      if (target) return this.resolve(target);
      throw this.problem(this.lineOf(node), `no anchor is named ${printable(node.source)}. A glob starts with /.`);
    }
    if (isScalar(node) && node.type === 'PLAIN' && /^(~|null|)$/i.test(node.source ?? '')) return undefined;
    return isNode(node) ? node : undefined;
  }
}
