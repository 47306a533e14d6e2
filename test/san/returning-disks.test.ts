// A reserved iSCSI disk without multipath logs out, and returns as a new device that has no key.
import { expect } from 'vitest';
import { wwidOf } from '../support/san/iscsi.ts';
import { keysOn, ReservedPool } from '../support/san/reserved.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

const LONG = { tags: 'long' };
const LOG_OUT = 'iscsiadm --mode node --logoutall all';
const LINK = `/dev/disk/by-id/scsi-${wwidOf('a')}`;
let pool: ReservedPool;

const bed = useBed({ luns: { a: 32 }, nodes: 2 }, async ({ luns, nodes: [n1] }) => {
  await n1.withoutMultipath();
  await n1.until(`[ -b ${LINK} ]`);
  pool = new ReservedPool('tank', [luns.a], [LINK]);
  await pool.create(n1);
});

async function logIn(node) {
  await node.logInWithoutKey(0);
  await node.until(`[ -b ${LINK} ]`);
}

async function suspendWithHeldWrite() {
  const [n1] = bed().nodes;
  const key = await pool.import(n1, '--suspend-timeout 0');
  await n1.sh(`mkfs.ext4 -qF -E lazy_itable_init=0,lazy_journal_init=0 ${pool.data}; mount ${pool.data} /mnt
    echo before >/mnt/file; sync; ${LOG_OUT}`);
  await pool.until(n1, ({ state }) => state === 'suspended');
  return { key, write: n1.start('echo during >>/mnt/file; sync /mnt/file') };
}

sanTest('the pool resumes under its file system, with its key on the new device', LONG, async () => {
  const [n1, n2] = bed().nodes;
  const { key, write } = await suspendWithHeldWrite();
  await logIn(n1);
  await pool.untilEnforced(n1);
  expect(await write.done).toMatchObject({ exitCode: 0 });
  expect(await keysOn(n2, bed().luns.a.device)).toMatchObject({ holder: key });
  await n1.sh(`umount /mnt; e2fsck -fn ${pool.data}`);
  expect(await n1.sh(`debugfs -R 'cat file' ${pool.data}; mmpctl export tank`)).toBe('before\nduring');
});

sanTest('it lands nothing if another node has owned it meanwhile', LONG, async () => {
  const [n1, n2] = bed().nodes;
  const { write } = await suspendWithHeldWrite();
  await n2.sh(`mmpctl import tank -d ${bed().luns.a.device}; mmpctl export tank`);
  const before = await bed().luns.a.landed();
  await logIn(n1);
  expect((await pool.until(n1, ({ state }) => state === 'faulted')).reason).toContain(n2.name);
  expect((await write.done).exitCode).not.toBe(0);
  expect(await bed().luns.a.landed()).toBe(before);
});
