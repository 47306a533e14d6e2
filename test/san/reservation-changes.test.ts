// Reservations stay in force, and need no operator, while paths, keys and members come and go.
import { afterEach, expect } from 'vitest';
import { keysOn, ReservedPool, writeBlock } from '../support/san/reserved.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

const LONG = { tags: 'long' };
const SIZE_MIB = 32;
const NONE = { keys: [], holder: undefined };
let pool: ReservedPool;

const bed = useBed({ luns: { a: SIZE_MIB, b: SIZE_MIB }, nodes: 2 }, async ({ luns, nodes }) => {
  pool = new ReservedPool('tank', [luns.a]);
  await pool.create(nodes[0]);
});
const parts = () => ({ n1: bed().nodes[0], n2: bed().nodes[1], a: bed().luns.a.device, b: bed().luns.b.device });

afterEach(async () => {
  for (const node of bed().nodes) await node.until(`umount /mnt; mmpctl export ${pool.name}`);
});

const heldBy = (key, paths = 2) => ({ keys: Array(paths).fill(key), holder: key });
const expectKeys = (device, keys) => expect.poll(() => keysOn(parts().n2, device), { timeout: 90_000 }).toEqual(keys);

/** A writer on ext4 goes on through `event`, and no write of it fails. */
async function underWriter(event) {
  const { n1 } = parts();
  const records = bed().records('/mnt');
  await n1.sh(`mkfs.ext4 -qF ${pool.data}; mount ${pool.data} /mnt`);
  const writer = n1.start(records.command(100));
  await records.untilWriting(n1);
  await event();
  await pool.untilEnforced(n1);
  await Promise.race([records.untilWriting(n1), writer.done.then((end) => Promise.reject(new Error(end.stderr)))]);
  await writer.kill();
  await writer.done;
  await records.check(n1);
}

sanTest('a path that goes and returns keeps its key, and one that logs in anew gets it', LONG, async () => {
  const { n1, n2, a } = parts();
  const key = await pool.import(n1);
  await underWriter(async () => {
    await n1.cutPaths([0]);
    await n1.restorePaths([0]);
    await n1.logInAnew(0);
    await n1.logInAnew(1);
  });
  // The target keeps the keys of the two sessions that have ended, and one of those holds the reservation.
  await expectKeys(a, heldBy(key, 4));
  expect(await pool.status(n1)).toMatchObject({ suspensions: 0, devices: [{ writeErrors: 0 }] });
  await n1.sh('umount /mnt');
  await pool.export(n1);
  expect(await keysOn(n2, a)).toEqual(NONE);
});

sanTest('a path that is down at the import gets the key when it returns', LONG, async () => {
  const { n1, a } = parts();
  await n1.cutPaths([1]);
  const key = await pool.import(n1);
  await expectKeys(a, heldBy(key, 1));
  await n1.restorePaths([1]);
  await expectKeys(a, heldBy(key));
  await pool.untilEnforced(n1);
  await n1.sh(`for block in $(seq 20); do ${writeBlock(pool.data)}; done`);
});

sanTest('an export with a path down leaves no key', LONG, async () => {
  const { n1, n2, a } = parts();
  for (const path of [0, 1] as const) {
    await pool.import(n1);
    await n1.cutPaths([path]);
    await pool.export(n1);
    expect(await keysOn(n2, a)).toEqual(NONE);
    await n1.restorePaths([path]);
  }
});

sanTest('a target that forgets its keys is reserved again', LONG, async () => {
  const { n1, a } = parts();
  const key = await pool.import(n1);
  await underWriter(async () => {
    await bed().target.forgetKeys();
    await expectKeys(a, heldBy(key));
  });
});

sanTest('reservations are turned off and on under a writer', LONG, async () => {
  const { n1, n2, a } = parts();
  await pool.import(n1);
  await underWriter(async () => {
    await n1.sh('mmpctl set reservation=off tank');
    expect(await keysOn(n2, a)).toEqual(NONE);
    expect((await pool.status(n1)).reservation).toEqual({ enforced: false, reason: 'the property reservation is off' });
    await n1.sh('mmpctl set reservation=on tank');
    expect(await keysOn(n2, a)).toEqual(heldBy((await pool.status(n1)).reservation.key));
    expect((await n1.run(`sg_persist -n -i -k ${pool.data}`)).exitCode).not.toBe(0);
  });
});

sanTest('the same under the fs gate, which cannot hold I/O', LONG, async () => {
  const { n1, n2, a } = parts();
  await pool.import(n1, '--gate fs');
  await underWriter(async () => {
    await n1.sh('mmpctl set reservation=off tank');
    expect(await keysOn(n2, a)).toEqual(NONE);
    await n1.sh('mmpctl set reservation=on tank');
  });
  await bed().target.forgetKeys();
  const { state, reservation } = await pool.until(n1, (status) => !status.reservation.enforced);
  expect([state, reservation.reason]).toEqual(['online', expect.stringContaining('only the dm gate')]);
  expect(await keysOn(n2, a)).toEqual(NONE);
});

sanTest('the layer above cannot change the keys through the gate', LONG, async () => {
  const { n1, n2, a } = parts();
  const key = await pool.import(n1);
  const IOC_PR_CLEAR = 0x401070cd;
  const ioctl = `fcntl.ioctl(os.open(sys.argv[1], os.O_RDWR), ${IOC_PR_CLEAR}, struct.pack("QII", ${key}, 0, 0))`;
  for (const clear of [`sg_persist -n -o -C -K ${key}`, `python3 -c 'import fcntl, os, struct, sys; ${ioctl}'`]) {
    expect(await n1.run(`${clear} ${pool.data}`)).toMatchObject({
      stderr: expect.stringMatching(/Inappropriate ioctl|not supported|pass.through/i),
    });
  }
  expect(await keysOn(n2, a)).toEqual(heldBy(key));
});

sanTest('a conflict closes the gate, and is not held against the disk', LONG, async () => {
  const { n1, n2 } = parts();
  const key = await pool.import(n1);
  const path = await n2.pathDevice(bed().luns.a, 0);
  const out = 'sg_persist -n -o';
  await n2.sh(`${out} -G -S 0x12340001 ${path}; ${out} -A -K 0x12340001 -S ${key} -T 5 ${path}`);
  const { reason, devices } = await pool.until(n1, ({ state }) => state === 'suspended');
  expect([reason, devices[0].state]).toEqual([expect.stringContaining('reservation conflict'), 'online']);
  // To register again would undo the other software's fencing.
  await pool.until(n1, ({ devices }) => devices[0].reservation.reason?.includes("fence_scsi's"));
  expect(await keysOn(n2, path)).toEqual(heldBy('0x12340001', 1));
  await n2.sh(`${out} -G -K 0x12340001 ${path}`);
  await pool.untilEnforced(n1);
});

sanTest('the keys of other software are named, and never touched', LONG, async () => {
  const { n1, n2, a } = parts();
  const path = await n1.pathDevice(bed().luns.a, 0);
  await n1.sh(`sg_persist -n -o -G -S 0x12340001 ${path}`);
  const { state, reservation } = JSON.parse(await n1.sh(pool.importCommand('--json')));
  expect([state, reservation.enforced]).toEqual(['online', false]);
  expect(reservation.reason).toMatch(/fence_scsi.*set reservation=off/);
  await n1.sh('mmpctl set reservation=off tank');
  expect((await n1.run('mmpctl set reservation=on tank')).stderr).toContain('fence_scsi');
  expect(await keysOn(n2, a)).toEqual({ keys: ['0x12340001'], holder: undefined });
  await n1.sh(`sg_persist -n -o -G -K 0x12340001 ${path}`);

  const conf = '/etc/multipath/conf.d/key.conf';
  await n1.sh(`printf 'defaults {\\n reservation_key 0x1\\n}\\n' >${conf}`);
  expect((await n1.run('mmpctl set reservation=on tank')).stderr).toContain(`reservation_key for it in ${conf}`);
  await n1.sh(`rm ${conf}; mmpctl set reservation=on tank`);
});

sanTest('a disk is reserved when it joins, and released when it leaves', LONG, async () => {
  const { n1, n2, a, b } = parts();
  const key = await pool.import(n1, `-d ${b}`);
  for (const [command, keys] of [
    [`attach tank ${a} ${b}`, heldBy(key)],
    [`offline tank ${b}`, NONE],
    [`online tank ${b}`, heldBy(key)],
    [`detach tank ${b}`, NONE],
    [`add tank spare ${b}`, NONE],
    [`remove tank ${b}`, NONE],
    [`add tank --force witness ${b}`, NONE],
    [`remove tank ${b}`, NONE],
  ]) {
    await n1.sh(`mmpctl ${command}`);
    expect(await keysOn(n2, b), String(command)).toEqual(keys);
    if (keys !== NONE) await n1.sh(writeBlock('/dev/mmp/tank/$(ls /dev/mmp/tank | tail -n 1)'));
  }
  expect(await pool.status(n1)).toMatchObject({ state: 'online', suspensions: 0, reservation: { enforced: true } });
});

sanTest('a node that has crashed gets past its own old key, and destroy leaves none', LONG, async () => {
  const { n1, n2, a } = parts();
  await pool.import(n1);
  await n1.kill();
  await n1.boot();
  await expectKeys(a, heldBy(await pool.import(n1)));
  await n1.kill();
  await n2.sh(`mmpctl destroy tank ${pool.where}`);
  expect(await keysOn(n2, a)).toEqual(NONE);
  await n1.boot();
});

sanTest('data beside the labels is reserved, and the LUN of the labels is not', LONG, async () => {
  const { n1, n2, a, b } = parts();
  pool = new ReservedPool('side', [bed().luns.b], [a, b]);
  await n1.sh(`mkfs.ext4 -qF ${b}; mmpctl create side --force --interval 3000 ${a}=${b}`);
  const key = await pool.import(n1);
  expect([await keysOn(n2, a), await keysOn(n2, b)]).toEqual([NONE, heldBy(key)]);
  const writers = pool.flood(n1);
  await pool.untilWritten(SIZE_MIB);
  await n1.pause();
  await pool.import(n2);
  const before = await bed().luns.b.landed();
  await n1.resume();
  await pool.until(n1, ({ state }) => state === 'faulted');
  expect(await bed().luns.b.landed()).toBe(before);
  await writers.kill();
});
