// One member stops taking heartbeats behind the dm gate, and the pool goes on with the other.
import { afterAll, beforeAll, expect } from 'vitest';
import { makeImage, MIB } from '../support/loop.ts';
import { eventually, makeNode } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { Scope } from '../support/scope.ts';
import { poll, poolIn } from '../support/vm-pool.ts';
import { bootGuest, canBoot } from '../support/vm.ts';

const test = testIf({ qemu: canBoot });
const SIZE_MIB = 8;
const LAYOUTS = { mirrored: ['mirror'], striped: [], hung: ['mirror'] };
const scope = new Scope();
let guest, host;

beforeAll(async () => {
  if (!canBoot) return;
  host = makeNode(scope, 'host');
  const images = [];
  for (const [name, words] of Object.entries(LAYOUTS)) {
    const pair = [0, 1].map(() => makeImage(scope, { sizeMiB: SIZE_MIB }));
    await host.ok('create', name, '--interval', '4000', ...words, ...pair);
    images.push(...pair);
  }
  guest = await bootGuest(scope, { images: [...images, makeImage(scope, { sizeMiB: SIZE_MIB })] });
});
afterAll(() => scope.dispose());

async function imported(name, flags = '') {
  const first = 2 * Object.keys(LAYOUTS).indexOf(name);
  const [pool, other] = [first, first + 1].map((index) => poolIn(guest, name, index));
  await pool.import(`-d ${other.device} --gate dm ${flags}`);
  const disks = [pool.disk, other.disk];
  const sectors = (leg) => disks[leg].writtenSectors(MIB, (SIZE_MIB - 0.5) * MIB);
  const write = (leg) => guest.start(`dd if=/dev/zero of=/dev/mmp/${name}/${leg} bs=4k count=1 oflag=direct`).done;
  return {
    pool,
    disks,
    sectors,
    write,
    /** The exit code of a 4 KiB write, and how many sectors of it reach that leg's disk. */
    async tryWrite(leg) {
      const before = await sectors(leg);
      return [(await write(leg)).exitCode, (await sectors(leg)) - before];
    },
  };
}

test('a faulted leg fails writes, opens when it is back, and takes nothing once another pool has it', async () => {
  const { pool, disks, tryWrite } = await imported('mirrored');
  // The heartbeats need reads, and the data does not.
  await disks[1].failReads();
  await pool.logs('its data fails writes');
  expect([await tryWrite(0), await tryWrite(1)]).toEqual([
    [0, 8],
    [1, 0],
  ]);
  expect((await pool.status()).devices[1].reason).toContain('its data fails writes');

  await disks[1].ok();
  await pool.logs('its data is open again');
  expect(await tryWrite(1)).toEqual([0, 8]);

  await disks[1].failReads();
  await poll(async () => (await pool.log()).split('its data fails writes').length > 2);
  await host.ok('create', 'thief', '--force', '--interval', '500', disks[1].image);
  expect([await tryWrite(0), await tryWrite(1)]).toEqual([
    [0, 8],
    [1, 0],
  ]);
  await pool.export();
});

test('a member that the pool cannot spare is held, and its stall heals with no error', async () => {
  const { pool, disks, sectors, write, tryWrite } = await imported('striped', '--suspend-timeout 600');
  await disks[1].failReads();
  await pool.logs('its data is held');
  const before = await sectors(1);
  const held = write(1);
  // Long enough for a leg of a mirror to have been written off.
  const beats = await disks[0].writes();
  await eventually(async () => (await disks[0].writes()) >= beats + 6);
  expect([await tryWrite(0), await sectors(1)]).toEqual([[0, 8], before]);
  await disks[1].ok();
  expect([(await held).exitCode, await sectors(1)]).toEqual([0, before + 8]);
  await pool.export();
});

test('a leg that hangs with a write in flight does not make the gate stuck, or hold up a change', async () => {
  const { pool, disks, sectors, write, tryWrite } = await imported('hung', '--on-gate-failure panic');
  await disks[1].hangWrites();
  const inFlight = write(1);
  await eventually(async () => (await disks[1].waiting()) >= 2);
  await pool.logs('its data is being closed');
  await pool.until(({ devices }) => devices[1].state === 'faulted');
  const late = write(1);
  await guest.sh('bin/mmpctl add hung log /dev/vdg');
  expect(await tryWrite(0)).toEqual([0, 8]);
  const { gate, suspensions, devices } = await pool.status();
  expect([gate.position, suspensions]).toEqual(['open', 0]);
  expect(devices[1].reason).toContain('its data is being closed');

  await disks[1].failReads();
  // Only the write that the disk had already been given lands.
  expect([(await inFlight).exitCode, (await late).exitCode, await sectors(1)]).toEqual([0, 1, 8]);
  await pool.export();
});
