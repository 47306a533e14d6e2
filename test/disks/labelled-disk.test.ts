import { expect, test, vi } from 'vitest';
import { LabelledDisk } from '../../src/disks/labelled-disk.ts';
import { bootClock } from '../../src/linux/boot-clock.ts';
import { Helper } from '../../src/linux/helper.ts';
import { makePool } from '../support/pool.ts';
import { testScope } from '../support/test-scope.ts';

const later = () => bootClock.nowMs() + 60_000;

/** Its labels hold a configuration that this process has not read yet. */
async function diskWithOwner() {
  const scope = testScope();
  const { images } = await makePool(scope, 'D');
  const helper = await Helper.start();
  scope.defer(() => helper.stop());
  const open = (writable) => LabelledDisk.open(helper, images[0], { writable }, later());
  const [owner, reader] = [await open(true), await open(false)];
  const [label] = await owner.readLabels(later());
  let { generation } = label.config;
  async function relabel() {
    const config = { ...label.config, generation: ++generation };
    for (const copy of [0, 1, 2, 3]) await owner.writeLabel(copy, { ...label, config }, later());
  }
  await relabel();
  const read = reader.device.read.bind(reader.device);
  const reads = vi.spyOn(reader.device, 'read');
  return { reader, reads, relabelAndRead: (...args) => relabel().then(() => read(...args)), latest: () => generation };
}

test('labels that their owner rewrites between header and configuration are read again', async () => {
  const { reader, reads, relabelAndRead, latest } = await diskWithOwner();
  reads.mockImplementationOnce(relabelAndRead);
  const labels = await reader.readLabels(later());
  expect(labels.map((label) => label?.config.generation)).toEqual(Array(4).fill(latest()));
});

test('a disk whose labels never stand still is an error, and not one without a label', async () => {
  const { reader, reads, relabelAndRead } = await diskWithOwner();
  reads.mockImplementation(relabelAndRead);
  await expect(reader.readLabels(later())).rejects.toThrow('its labels keep changing');
});

test('damaged configurations are read once', async () => {
  const { reader, reads } = await diskWithOwner();
  reads.mockResolvedValue([Buffer.alloc(4096)]);
  expect(await reader.readLabels(later())).toEqual(Array(4).fill(undefined));
  expect(reads).toHaveBeenCalledTimes(4);
});
