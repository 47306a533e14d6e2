// The ways in which a torture's nodes use a pool. `hold` imports it, and uses it for a while if that succeeds.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, rmdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { DATA_OFFSET, dataBytes } from '../../src/format/geometry.ts';
import { MIB, tool } from '../support/loop.ts';
import { checkConfirmations, checkLedger } from './ledger.ts';
import { legs } from './legs.ts';
import { orElse, processOf } from './processes.ts';
import { crowd, shared } from './sharing.ts';
import { collect, importPool, noteUse, runWriter, WRITER } from './using.ts';

const CONFIRM_EVERY_MS = 300;

/** The ledger is an ordinary file, which only `mmpctl run` protects. */
const run = {
  name: 'run',
  nodes: 3,
  gate: 'none',
  intervalMs: 300,
  disksMiB: () => [4, 4, 4],
  spec: ([first, second, third]) => ['mirror', first, second, 'witness', third],
  hold: runWriter,
  judge: ({ ledgerPath, acknowledged }) =>
    checkLedger(
      orElse('', () => readFileSync(ledgerPath, 'latin1')),
      acknowledged,
    ),
};

/** The ledger is a file on ext4, which each owner mounts through its own fs gate. */
const fs = {
  name: 'fs',
  nodes: 2,
  gate: 'fs',
  intervalMs: 500,
  /** This disk carries the data. */
  dataDisk: 0,
  disksMiB: (minutes) => [32 + Math.ceil(minutes / 4), 4, 4],
  spec: ([data, ...witnesses]) => [data, 'witness', ...witnesses],
  prepare({ images: [image] }, minutes) {
    const sizeKiB = dataBytes(fs.disksMiB(minutes)[0] * MIB) / 1024;
    const options = `offset=${DATA_OFFSET},nodiscard,lazy_itable_init=0,lazy_journal_init=0`;
    tool('mkfs.ext4', ['-q', '-F', '-b', '4096', '-E', options, image, `${sizeKiB}k`]);
  },
  async hold(arena, node, { owner, durationMs, intervalMs }) {
    if ((await importPool(node, intervalMs)).code !== 0) return;
    const folder = arena.scope.path('mnt');
    mkdirSync(folder);
    if (await mountData(arena, node, folder)) {
      const writer = spawn(process.execPath, [WRITER, `${folder}/ledger`, owner, `${durationMs}`]);
      node.ownWriter = processOf(writer.pid);
      collect(arena, node, writer);
      writer.stderr.on('data', (text) => arena.journal.note(node.name, `${text}`));
      await once(writer, 'close');
      await execa`umount ${folder}`;
    }
    // This also ends the copies of the mount that other mount namespaces have taken meanwhile.
    rmdirSync(folder);
  },
  async judge({ images: [image], acknowledged }) {
    const volume = `${image}?offset=${DATA_OFFSET}`;
    const attempt = execa({ reject: false, all: true });
    await attempt`e2fsck -p -E journal_only ${volume}`;
    const checked = await attempt`e2fsck -f -n ${volume}`;
    const { stdout } = await execa({ stripFinalNewline: false })`debugfs -R ${'cat /ledger'} ${volume}`;
    const damage = checked.failed ? [`the file system is damaged: ${checked.all}`] : [];
    return [...checkLedger(stdout, acknowledged), ...damage];
  },
};

/** The other two end with their first lapsed lease. This one sits suspensions out, and asks who owns the pool. */
const resume = {
  name: 'resume',
  nodes: 2,
  gate: 'none',
  intervalMs: 300,
  disksMiB: () => [4, 4],
  spec: (images) => ['mirror', ...images],
  /** A rival that is always there would leave little to resume. */
  restMs: 6000,
  async hold(arena, node, { owner, durationMs, intervalMs, stop }) {
    if ((await importPool(node, intervalMs)).code !== 0) return;
    const untilMs = performance.now() + 2 * durationMs;
    do {
      const fromMs = performance.now();
      const { code, stderr } = await node.attempt('check', arena.pool);
      if (/it is faulted|not imported/.test(stderr)) return;
      if (code === 0) {
        arena.confirmations.push({ owner, fromMs, toMs: performance.now() });
        noteUse(arena, node);
      }
      await sleep(CONFIRM_EVERY_MS);
    } while (performance.now() < untilMs && !stop?.aborted);
  },
  judge: ({ confirmations }) => checkConfirmations(confirmations),
};

export const WORKLOADS = { run, fs, resume, legs, shared, crowd };

/** The nodes share /dev/mmp, where the latest owner has the name. It is this node's if its lease outlasts the open. */
async function mountData({ pool, journal }, node, folder) {
  const link = `/dev/mmp/${pool}/0`;
  const device = existsSync(link) ? orElse(undefined, () => openSync(link, 'r')) : undefined;
  if (device === undefined) return false;
  try {
    if ((await node.attempt('check', pool)).code !== 0) return false;
    const source = `/proc/${process.pid}/fd/${device}`;
    const { failed, stderr } = await execa({ reject: false })`mount -t ext4 -o errors=remount-ro ${source} ${folder}`;
    if (failed) journal.note(node.name, stderr);
    return !failed;
  } finally {
    closeSync(device);
  }
}
