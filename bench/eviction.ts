// How long a fence agent takes to cut a live node off from a LUN, in the SAN's guests, on one path.
import { Bed } from '../test/support/san/bed.ts';
import { duration, inTurns, median } from './measure.ts';

export async function eviction(scope) {
  const bed = await Bed.create(scope, { nodes: 2, luns: { ours: 32, theirs: 32 } });
  await bed.boot();
  const [victim, survivor] = bed.nodes;
  await Promise.all(bed.nodes.map((node) => node.withoutMultipath()));
  const [ours, theirs] = ['ours', 'theirs'].map((name) => `/dev/disk/by-path/ip-*-lun-${bed.luns[name].number}`);
  for (const node of bed.nodes) await node.until(`ls ${ours} ${theirs}`);

  /** The victim must be able to write before, and not afterwards. */
  async function timeFence(device, command) {
    const write = `dd if=/dev/zero of=$(echo ${device}) bs=4k seek=1024 count=1 oflag=direct`;
    await victim.sh(write);
    const output = await survivor.sh(
      `before=\${EPOCHREALTIME/./}; ${command} >&2; echo $((\${EPOCHREALTIME/./} - before))`,
    );
    if ((await victim.run(write)).exitCode === 0) throw new Error(`the victim still writes after: ${command}`);
    return Number(output) / 1000;
  }

  const fenceScsi = (action, key) => `fence_scsi --action=${action} --key=${key} --devices=$(realpath ${theirs})`;
  async function byFenceScsi() {
    await survivor.sh(fenceScsi('on', 2));
    await victim.sh(fenceScsi('on', 1));
    return timeFence(theirs, fenceScsi('off', 1));
  }

  await victim.sh(`mmpctl create tank --reservation on ${ours}`);
  const fenceMmp = (action) =>
    `MMP_NODE_NAME=${survivor.name} fence_mmp --action=${action} --plug=${victim.name} --pool=tank --devices=$(echo ${ours})`;
  async function byFenceMmp() {
    await victim.sh(`mmpctl import tank -d ${ours} --gate none`);
    const ms = await timeFence(ours, fenceMmp('off'));
    await victim.sh('mmpctl export tank');
    await survivor.sh(`mmpctl readmit tank ${victim.name} -d ${ours}`);
    return ms;
  }

  const [oursMs, theirsMs] = (await inTurns(3, byFenceMmp, byFenceScsi)).map(median);
  const table = [
    ['fence agent', 'time to evict a live node'],
    ['fence_mmp, with reservations', duration(oursMs)],
    ['fence_scsi', duration(theirsMs)],
  ];
  return { lines: [], table };
}
