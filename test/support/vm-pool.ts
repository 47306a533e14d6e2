// Pools in guests, driven through the real mmpctl. A guest is slow, so they are created on this machine.
import { closeSync, fsyncSync, openSync, readSync, statSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { slotOffset } from '../../src/format/geometry.ts';
import { decodeSlot, encodeBlock } from '../../src/format/mmp-block.ts';
import { makeImage, MIB } from './loop.ts';
import { eventually, makeNode } from './node.ts';

export const DIRTY_MIB = 20;

/** For a condition that runs in a guest, where asking without a pause would take the processor from the product. */
export function poll(condition, what = () => String(condition)) {
  return eventually(async () => (await condition()) || sleep(400), what, 180_000);
}

/** Returns the images of new pools, in the order of their names. */
export function createPools(scope, names, { sizeMiB = 64, intervalMs = 1667 } = {}) {
  const node = makeNode(scope, 'host');
  return Promise.all(
    names.map(async (name) => {
      const image = makeImage(scope, { sizeMiB });
      await node.ok('create', name, '--interval', `${intervalMs}`, image);
      return image;
    }),
  );
}

/** The pool on a guest's disk number `index`. */
export function poolIn(guest, name, index = 0) {
  const disk = guest.disks[index];
  const device = `/dev/vd${'abcdefgh'[index]}`;
  const data = `/dev/mmp/${name}/0`;
  const folder = `/mnt/${name}`;
  const pool = {
    name,
    disk,
    device,
    data,
    folder,
    importCommand: (flags = '') => `bin/mmpctl import ${name} -d ${device} ${flags}`,
    import: (flags = '') => guest.sh(pool.importCommand(flags)),
    export: () => guest.sh(`bin/mmpctl export ${name}`),
    status: async () => JSON.parse(await guest.sh(`bin/mmpctl status ${name} --json`)),
    log: () => guest.sh(`cat /var/log/mmp/${name}.log`),
    /** Much lighter on a guest than asking for the status. */
    logs: (text) =>
      poll(
        async () => (await pool.log()).includes(text),
        () => `"${text}" in ${name}'s log`,
      ),
    async until(accepts) {
      let status;
      await poll(
        async () => accepts((status = await pool.status())),
        () => JSON.stringify(status),
      );
      return status;
    },
    /** What the kernel says of the pool's mapping: its state and its target, or '' if there is none. */
    mapping: () =>
      guest.sh(`for name in $(dmsetup ls | grep -o '^mmp-${name}-\\S*'); do
        echo $(dmsetup info -c --noheadings -o suspended $name) $(dmsetup table $name | cut -d' ' -f3 | uniq); done`),
    untilMapping: (wanted) =>
      poll(
        async () => (await pool.mapping()) === wanted,
        () => wanted,
      ),
    mount: (type = 'ext4') =>
      guest.sh(`mkfs.${type} -q ${type === 'xfs' ? '-K' : '-E nodiscard,lazy_journal_init'} ${data}
        mkdir -p ${folder}; mount ${type === 'xfs' ? '' : '-o noinit_itable'} ${data} ${folder}
        echo kept >${folder}/kept; sync -f ${folder}`),
    /** Leaves data in the page cache, and makes sure that it is still there. */
    async dirty() {
      const before = await pool.dataSectors();
      await guest.sh(`sysctl -q vm.dirty_expire_centisecs=60000 vm.dirty_background_ratio=50 vm.dirty_ratio=60
        head -c ${DIRTY_MIB}M /dev/zero >${folder}/dirty`);
      if ((await pool.dataSectors()) - before > 2048) throw new Error('the dirty data was written at once');
    },
    /** Writes 4 KiB blocks without pause, until one fails. */
    startWriter: () =>
      guest.start(
        `while :; do nice -n 19 dd if=/dev/zero of=${data} bs=4k count=2000 oflag=direct status=none || exit; done`,
      ),
    /** What this guest has written between the labels. */
    dataSectors: () => disk.writtenSectors(MIB, statSync(disk.image).size - MIB / 2),
  };
  return pool;
}

/** Puts another node's heartbeat on an image, as a node would that takes no notice of the owner. */
export function writeForeignBeat(image) {
  const fd = openSync(image, 'r+');
  const page = Buffer.alloc(4096);
  // In several slots, because the owner may be about to overwrite one.
  for (const slot of [0, 4, 8]) {
    const offset = slotOffset(slot, statSync(image).size);
    readSync(fd, page, 0, page.length, offset);
    const { block } = decodeSlot(page, offset) as { block };
    const foreign = {
      ...block,
      kind: 'beat',
      seq: 1,
      openId: 'feedfacefeedface',
      node: 'rival',
      epoch: block.epoch + 1,
    };
    writeSync(fd, encodeBlock(foreign, offset), 0, page.length, offset);
  }
  fsyncSync(fd);
  closeSync(fd);
}
