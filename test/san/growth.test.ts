// The guide's way to grow an OpenZFS disk, on a node that reaches it without multipath, and one that has missed the change.
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { wwidOf } from '../support/san/iscsi.ts';
import { INTERVAL_MS } from '../support/san/reserved.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

const bed = useBed({ luns: { small: 128, grown: 320 }, nodes: 2, zfs: true });
const [small, disk] = ['small', 'grown'].map((lun) => `/dev/disk/by-id/scsi-${wwidOf(lun)}`);

function linesUnder(heading) {
  const guide = readFileSync(packageFile('docs/guides/zfs.md'), 'utf8');
  return `disk=${disk}\n${new RegExp(`## ${heading}\n[^]*?\`\`\`sh\n([^]*?)\`\`\``).exec(guide)[1]}`;
}

sanTest('a disk grows as the guide says, and a node with the old table writes nothing', { tags: 'long' }, async () => {
  const [n1, n2] = bed().nodes;
  const { grown } = bed().luns;
  await n1.withoutMultipath();
  // The copy has the table of a smaller disk, as a LUN has that has just grown.
  await n1.until(`[ -b ${small} -a -b ${disk} ]`);
  await n1.sh(`zpool create -o cachefile=none tank ${small}; echo kept >/tank/file; zpool export tank
    dd if=${small} of=${disk} bs=1M oflag=direct status=none; wipefs -aqf ${small}-part1 ${small}; udevadm settle
    blockdev --rereadpt ${disk}; udevadm settle
    mmpctl adopt tank -d ${disk} --interval ${INTERVAL_MS} --yes`);
  await n2.sh(`kpartx -u -p -part ${grown.device}; udevadm settle`);
  const useOn = (node, device) =>
    node.sh(`mmpctl import tank -d ${device}; zpool import -d /dev/mmp/tank -o cachefile=none tank
      grep -q kept /tank/file; zpool get -Hpo value size tank; zpool export tank; mmpctl export tank`);
  const sizeBefore = Number(await useOn(n2, grown.device));

  // An operator who forgets to clear the labels leaves them where the other node still has partition 9.
  await n1.sh(`dd if=${disk}-part9 of=/run/labels bs=1M iflag=direct status=none
    cat /sys/class/block/$(basename $(realpath ${disk}-part9))/start >/run/start`);
  await n1.sh(linesUnder('Stop guarding a pool'));
  await n1.sh(linesUnder('Growing a disk').replace('--yes', `--yes --interval ${INTERVAL_MS}`));
  await n1.sh(
    `dd if=/run/labels of=${disk} bs=1M seek=$((512 * $(cat /run/start))) oflag=direct,seek_bytes status=none`,
  );

  const landed = await grown.landed();
  expect(await n2.run(`mmpctl import tank -d ${grown.device}`)).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining(`run kpartx -u -p -part ${grown.device}`),
  });
  expect(await grown.landed()).toBe(landed);
  await n2.sh(`kpartx -u -p -part ${grown.device}; udevadm settle; [ -b ${grown.device}-part9 ]`);
  expect(Number(await useOn(n2, grown.device))).toBeGreaterThan(2 * sizeBefore);
});
