// What was written to one file system, and the check that none of it was lost. The acknowledgements are kept on this
// machine, where they outlast any node and cost nothing to count.
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { primitive } from '../cluster/config.ts';
import { eventually } from '../node.ts';
import type { SanNode } from './node.ts';

const RECORD_BYTES = 512;

export class Records {
  readonly #acknowledgements: string;

  constructor(
    sharedFolder: string,
    /** Where the nodes mount the file system. */
    readonly folder: string,
  ) {
    this.#acknowledgements = mkdtempSync(`${sharedFolder}/acknowledged-`);
  }

  /** Writes until it is killed or a write fails. Give it to `node.start`. */
  command(pauseMs = 500): string {
    return `record-writer ${this.folder} /shared/${basename(this.#acknowledgements)} ${pauseMs}`;
  }

  /** The writer as a resource, to go last in a group. */
  resource(id: string, pauseMs?: number): string {
    return primitive(id, 'ocf:test:writer', { params: { folder: this.folder, command: this.command(pauseMs) } });
  }

  /** How many records have been acknowledged, on one node or on all. */
  acknowledged(node?: SanNode): number {
    const counts = [...this.#counts()].filter(([file]) => !node || file.startsWith(`records-${node.name}-`));
    return counts.reduce((sum, [, count]) => sum + count, 0);
  }

  /** Waits until this node has written a few more. */
  async untilWriting(node: SanNode): Promise<void> {
    const wanted = this.acknowledged(node) + 3;
    const what = (): string => `${node.name} to write to ${this.folder}`;
    await eventually(() => this.acknowledged(node) >= wanted, what, 900_000);
  }

  /** Throws unless `node` reads back every record acknowledged so far. Returns their number. */
  async check(node: SanNode): Promise<number> {
    const counts = this.#counts();
    const total = [...counts.values()].reduce((sum, count) => sum + count, 0);
    if (total === 0) throw new Error(`no record in ${this.folder} was ever acknowledged`);
    const copies = `${this.#acknowledgements}-copies`;
    mkdirSync(copies);
    try {
      // Past the page cache, so that what counts is on the disk.
      await node.sh(`shopt -s nullglob; cd ${this.folder}; for file in records-*; do
        dd if=$file of=/shared/${basename(copies)}/$file bs=1M iflag=direct status=none; done`);
      for (const [file, count] of counts) this.#compare(file, count, `${copies}/${file}`);
    } finally {
      rmSync(copies, { recursive: true });
    }
    return total;
  }

  #compare(file: string, count: number, copy: string): void {
    const found = existsSync(copy) ? readFileSync(copy, 'latin1') : '';
    for (let number = 0; number < count; number++) {
      const record = `${file.padEnd(63)} ${String(number).padStart(RECORD_BYTES - 65)}\n`;
      if (found.startsWith(record, number * RECORD_BYTES)) continue;
      throw new Error(`${this.folder}/${file} has lost record ${number}, of ${count} that were acknowledged`);
    }
  }

  #counts(): Map<string, number> {
    const files = readdirSync(this.#acknowledgements);
    return new Map(files.map((file) => [file, statSync(`${this.#acknowledgements}/${file}`).size]));
  }
}
