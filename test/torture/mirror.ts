// The layer above a mirror, which keeps the ledger on both legs, and the array below it, which keeps their snapshots.
// Records go straight to the images. So a stall costs a leg none, and only a restore can make it stale.
import { closeSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { DATA_OFFSET } from '../../src/format/geometry.ts';
import { RECORD_BYTES, type Sighting } from './ledger.ts';

const KEPT_SNAPSHOTS = 3;

export class Mirror {
  readonly sightings: Sighting[] = [];
  /** Snapshots of both legs. A later owner has beaten on every disk since, so none is too recent to be noticed. */
  ripe: Buffer[][] = [];
  /** Whether an owner has had every disk online, and both legs whole, since the last restore. */
  isSettled = false;
  /** How many imports with --accept-rollback are under way. */
  accepting = 0;
  private unripe: { owner: string; legs: Buffer[] };
  private ledger = '';

  constructor(readonly legs: readonly string[]) {
    this.unripe = this.snapshot('');
  }

  /** Returns the record. */
  append(owner: string): string {
    const record = `${String(this.ledger.length / RECORD_BYTES + 1).padStart(10, '0')} ${owner}`;
    const line = `${record.padEnd(RECORD_BYTES - 1)}\n`;
    for (const leg of this.legs) writeAt(leg, Buffer.from(line), DATA_OFFSET + this.ledger.length);
    this.ledger += line;
    return record;
  }

  ledgerOn(leg: string): string {
    return readFileSync(leg).toString('latin1', DATA_OFFSET, DATA_OFFSET + this.ledger.length);
  }

  isStale(leg: string): boolean {
    return this.ledgerOn(leg) !== this.ledger;
  }

  resync(leg: string): void {
    writeAt(leg, Buffer.from(this.ledger), DATA_OFFSET);
  }

  /** For an owner that has beaten on every disk for a while. */
  settle(owner: string): void {
    this.isSettled = true;
    if (this.unripe.owner === owner) return;
    this.ripe = [...this.ripe, this.unripe.legs].slice(-KEPT_SNAPSHOTS);
    this.unripe = this.snapshot(owner);
  }

  restore(leg: string, content: Buffer): void {
    this.isSettled = false;
    writeFileSync(leg, content, { flag: 'r+' });
  }

  /** What no label can give away. */
  loseData(leg: string): void {
    writeAt(leg, Buffer.alloc(this.ledger.length), DATA_OFFSET);
  }

  private snapshot(owner: string) {
    return { owner, legs: this.legs.map((leg) => readFileSync(leg)) };
  }
}

function writeAt(path: string, bytes: Buffer, offset: number): void {
  const file = openSync(path, 'r+');
  writeSync(file, bytes, 0, bytes.length, offset);
  closeSync(file);
}
