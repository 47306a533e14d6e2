// One story of changing members, told to a gate: with the fs gate on this machine, and with the dm gate in a guest.
import assert from 'node:assert/strict';
import { closeSync, existsSync, fsyncSync, openSync, readFileSync, truncateSync, writeSync } from 'node:fs';
import { startGate } from './driven-gate.ts';
import { attachLoop, makeImage, MIB, tool } from './loop.ts';

export function wrapped(index, path, lengthMiB = 4) {
  return { layout: 'wrapped', index, path, offsetBytes: MIB, lengthBytes: lengthMiB * MIB } as const;
}

export async function changeMembers(scope, kind) {
  const { gate, open, setMembers, seen } = await startGate(scope, { gate: kind });
  const images = [0, 1, 2].map(() => makeImage(scope, { sizeMiB: 8 }));
  const [path, otherPath] = [0, 1].map(() => attachLoop(scope, images[1]));
  const sizeMiB = (index) => Number(tool('blockdev', ['--getsize64', gate.dataPath(index)])) / MIB;
  const lands = (fd, text, atMiB, image, imageMiB) => {
    writeSync(fd, text, atMiB * MIB);
    fsyncSync(fd);
    assert.equal(readFileSync(image).toString('latin1', imageMiB * MIB, imageMiB * MIB + text.length), text);
  };

  await open([wrapped(0, images[0])]);
  const beside = { layout: 'beside', index: 2, path: images[2] } as const;
  await setMembers([wrapped(0, images[0]), wrapped(1, path.path), beside]);
  assert.deepEqual([0, 1, 2].map(sizeMiB), [4, 4, 8]);
  const fds = [0, 1, 2].map((index) => openSync(gate.dataPath(index), 'r+'));
  try {
    for (const image of [images[0], images[2]]) truncateSync(image, 16 * MIB);
    const grown = [wrapped(0, images[0], 12), wrapped(1, path.path, 6), beside];
    await setMembers(grown);
    assert.deepEqual([0, 1, 2].map(sizeMiB), [12, 6, 16]);
    lands(fds[0], 'grown', 11, images[0], 12);
    lands(fds[2], 'beside', 15, images[2], 15);

    await assert.rejects(setMembers([grown[0]]), /\/1 is in use: open in node/);
    await assert.rejects(setMembers([...grown, wrapped(3, images[1], 9)]), /it has only 8388608 bytes/);
    const impostor = { ...wrapped(3, otherPath.path), identity: 'block:1:0' };
    await assert.rejects(setMembers([...grown, impostor]), /leads to another disk/);
    assert.equal(gate.dataPath(3), undefined);
    // A mapping moves to the other path under its user. Loop devices stay on the old one while they are in use.
    await setMembers([grown[0], wrapped(1, otherPath.path, 6), beside]);
    const writes = () =>
      readFileSync(`/sys/block/${otherPath.path.slice(5)}/stat`, 'utf8')
        .trim()
        .split(/\s+/)[6];
    // A loop device keeps its counters from one use to the next.
    const before = writes();
    lands(fds[1], 'moved', 5, images[1], 6);
    assert.equal(writes() !== before, kind === 'dm');
  } finally {
    fds.forEach((fd) => closeSync(fd));
  }

  const leaving = gate.dataPath(2);
  await setMembers([wrapped(1, otherPath.path, 6)]);
  assert.deepEqual([gate.dataPath(0), existsSync(leaving), sizeMiB(1)], [undefined, false, 6]);
  await gate.remove();
  assert.deepEqual(seen, []);
  return images;
}
