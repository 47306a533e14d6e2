// usage: writer.mjs LEDGER OWNER MS [PAUSE_MS]
// Appends numbered records for a while, and prints each once it is durable. It trusts that it is the only writer.
import { fstatSync, fsyncSync, openSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const RECORD_BYTES = 32;
const [path, owner, durationMs, pauseMs = '10'] = process.argv.slice(2);

try {
  const ledger = openSync(path, 'a');
  fsyncSync(openSync(dirname(path), 'r'));
  let number = Math.floor(fstatSync(ledger).size / RECORD_BYTES);
  const untilMs = performance.now() + Number(durationMs);
  do {
    const record = `${String(++number).padStart(10, '0')} ${owner}`;
    writeSync(ledger, `${record.padEnd(RECORD_BYTES - 1)}\n`);
    fsyncSync(ledger);
    writeSync(1, `${record}\n`);
    await sleep(Number(pauseMs));
  } while (performance.now() < untilMs);
} catch (error) {
  console.error(`writer: ${error.message}`);
  process.exitCode = 1;
}
