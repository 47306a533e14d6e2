import { expect, test } from 'vitest';
import { blocksOf, isClean } from '../../../src/protocol/slots.ts';
import { Sim } from '../../sim/sim.ts';
import { labelclear, operate, shapeOf } from './operations.ts';

async function imported(topology, seed = 1) {
  const sim = new Sim({ seed });
  const media = sim.pool(topology);
  return { sim, media, holder: await sim.run(sim.node('a').import()) };
}

test('the cluster is asked once the claim is on the disk, and its refusal leaves the disk clean', async () => {
  const { sim, media, holder } = await imported('disk');
  const disk = sim.addDisk();
  async function confirm([{ guid, path }]) {
    expect([path, blocksOf(disk.slots).filter((it) => it.deviceGuid === guid).length]).toEqual(['d1', 12]);
    throw new Error('b does not see d1');
  }
  await expect(sim.run(operate(holder, { confirm }).attach(media[0], disk))).rejects.toThrow('b does not see d1');
  expect([isClean(disk.slots), disk.label, holder.ownership.held.size]).toEqual([true, undefined, 1]);
  expect(shapeOf(holder.ownership.config)).toBe('disk(d0)');
});

test.each(['slow', 'hung', 'writes-hang'])('a joining disk that is %s delays no beat', async (mode) => {
  const { sim, media, holder } = await imported('disk');
  const disk = sim.addDisk();
  const beatsMs = [];
  holder.ownership.listen(({ kind }) => kind === 'beat' && beatsMs.push(sim.nowMs));
  holder.process.node.setLinks(mode, [disk], { lagMs: 400 });
  await sim.run(Promise.allSettled([operate(holder).attach(media[0], disk)]));
  const gapsMs = beatsMs.slice(1).map((timeMs, at) => timeMs - beatsMs[at]);
  expect([gapsMs.length > 1, Math.max(...gapsMs) < 1010]).toEqual([true, true]);
});

test('while its end labels move slowly, a lone disk keeps a rival out', async () => {
  const { sim, media, holder } = await imported('disk');
  const [disk] = media;
  const rival = sim.node('b');
  disk.sizeBytes *= 2;
  holder.process.node.setLinks('slow', media, { lagMs: 500 });
  let growing = true;
  const grown = operate(holder)
    .expand(disk)
    .finally(() => (growing = false));
  while (growing) await expect(sim.run(rival.import())).rejects.toThrow(/in use by a/);
  expect([await grown, disk.spanBytes, holder.serving]).toEqual([true, disk.sizeBytes, true]);
});

test('the last good leg is never marked faulted', async () => {
  const { sim, media, holder } = await imported('mirror:2 witness witness');
  holder.process.node.setLinks('down', [media[1]]);
  await sim.advance(10_000);
  holder.process.node.setLinks('down', [media[0]]);
  await sim.advance(30_000);
  expect(shapeOf(holder.ownership.config)).toBe('mirror(d0 d1:faulted) witness(d2) witness(d3)');
});

test('a raidz member that another pool has taken keeps its place, unwritten', async () => {
  const { sim, media, holder } = await imported('raidz1:3');
  await sim.run(operate(holder).offline(media[2]));
  await sim.run(labelclear(sim.node('b').spawn(), media[2]));
  sim.pool('disk', { name: 'pond' });
  const other = await sim.run(sim.node('b').import('pond'));
  await sim.run(operate(other).add([media[2]]));
  await sim.run(other.export());
  const { changes } = media[2];
  await expect(sim.run(operate(holder).online(media[2]))).rejects.toThrow(/belongs to another pool.*replace it/);
  expect([media[2].changes, shapeOf(holder.ownership.config)]).toEqual([changes, 'raidz(d0 d1 d2:offline)']);
});

test('reguid leaves no member behind unasked', async () => {
  const { sim, media, holder } = await imported('mirror:2');
  const { guid } = holder.ownership.config;
  await sim.run(operate(holder).offline(media[1]));
  await expect(sim.run(operate(holder).reguid())).rejects.toThrow(/d1 is not online/);
  expect(await sim.run(operate(holder).reguid({ missingOk: true }))).not.toBe(guid);
});
