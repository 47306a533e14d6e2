import { describe, expect, test } from 'vitest';
import { inspect } from '../../src/operations/inspect.ts';
import { attachLoop, canLoop, hasTool, makeImage, MIB, mount, tool } from '../support/loop.ts';
import { makeNodes } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { overlay, TANK_GUID, VAULT_GUID, writeAt, zfsImage } from '../support/zfs-fixtures.ts';
import { writeImported, writeZfsLabels } from '../support/zfs-writer.ts';

const report = async (path, options = {}) => (await inspect([path], options)).devices[0];

describe.concurrent('inspect', () => {
  test('tank from t0 to t1 is active, and owned by node-a', async (context) => {
    const scope = testScope(context);
    const images = ['m1', 'm2'].map((leg) => zfsImage(scope, `tank-${leg}-t0`));
    const waits = new Set();
    let reports = 0;
    const onProgress = ({ totalMs }) => {
      waits.add(totalMs);
      if (++reports > 10) images.forEach((image, at) => overlay(image, `tank-m${at + 1}-t1`));
    };
    const disk = { content: 'zfs', activity: 'active', pool: 'tank', poolGuid: TANK_GUID };
    expect(await inspect(images, { onProgress })).toMatchObject({
      activity: 'active',
      owner: { node: 'node-a', hostid: 4369 },
      devices: [
        disk,
        {
          ...disk,
          partitions: [
            { number: 1, ...disk },
            { number: 9, content: 'blank' },
          ],
        },
      ],
    });
    expect([...waits]).toEqual([20_000]);
  });

  test('an exported pool is clean, and a spare cannot be known', async (context) => {
    const scope = testScope(context);
    const [node] = makeNodes(scope, 1);
    const text = await node.ok('inspect', zfsImage(scope, 'vault-r1'), zfsImage(scope, 'vault-rspare'));
    expect(text).toMatch(new RegExp(`partition 1 +zfs +vault +${VAULT_GUID} +clean +node-a`));
    expect(text).toMatch(/partition 1 +zfs +- +- +unknown[^]*spare device does not record/);
  });

  test('silence means idle only under multihost, and only after the wait', async (context) => {
    const image = makeImage(testScope(context));
    writeImported(image);
    expect(await report(image)).toMatchObject({ activity: 'idle', owner: { node: 'stranger' } });
    expect((await report(image, { wait: false })).activity).toBe('unknown');
    writeImported(image, { multihost: undefined });
    expect(await report(image, { wait: false })).toMatchObject({
      activity: 'unknown',
      note: expect.stringContaining('without multihost'),
    });
  });

  test('an sfex lock, also with a hostile header', async (context) => {
    const image = makeImage(testScope(context));
    const header = (locks) => writeAt(image, 0, Buffer.from(`SFEX1\0\0\x003\0\0\x00512\0\0\0\0\0${locks}\0`));
    const lock = (text) => writeAt(image, 1024, Buffer.from(text));
    header(2);
    lock('u1\0\0\0node-b');
    expect(await report(image)).toMatchObject({ content: 'sfex', activity: 'clean' });
    lock('l1');
    expect(await report(image, { onProgress: () => lock('l2') })).toMatchObject({
      activity: 'active',
      owner: { node: 'node-b' },
    });
    for (const locks of [9999, -1, 'x']) {
      header(locks);
      expect((await report(image)).note).toBe('its sfex header is damaged');
    }
  });

  test('one whole label of four is enough, and none is said to be damage', async (context) => {
    const image = makeImage(testScope(context), { sizeMiB: 8 });
    writeImported(image, { state: 1 });
    for (const offset of [0, 0.25, 7.5]) writeAt(image, offset * MIB + 20_000, Buffer.from('torn'));
    expect(await report(image)).toMatchObject({ pool: 'tank', activity: 'clean' });
    writeZfsLabels(image, { state: 0 });
    const { activity, note } = await report(image, { wait: false });
    expect([activity, note]).toEqual(['unknown', 'a ZFS label lacks the field guid']);
  });

  testIf({ mkswap: hasTool('mkswap'), e2fsprogs: hasTool('mkfs.ext3') })(
    'what gives no sign is unknown',
    async (context) => {
      const scope = testScope(context);
      const images = [0, 1, 2, 3].map(() => makeImage(scope));
      writeAt(images[1], 100, Buffer.from('something'));
      tool('mkswap', [images[2]]);
      tool('mkfs.ext3', ['-q', images[3]]);
      const expected = ['blank', 'unknown', 'swap', 'ext3'].map((content) => ({ content, activity: 'unknown' }));
      expect((await inspect(images)).devices).toMatchObject(expected);
    },
  );

  testIf({ loop: canLoop, e2fsprogs: hasTool('mkfs.ext4') })(
    'a former member that is mounted here is not taken for idle',
    async (context) => {
      const scope = testScope(context);
      const { path } = attachLoop(scope, makeImage(scope));
      await makeNodes(scope, 1)[0].ok('create', 'tank', path);
      tool('mkfs.ext4', ['-q', '-E', 'nodiscard', path, '32M']);
      mount(scope, path);
      expect(await report(path)).toMatchObject({ content: 'ext4', activity: 'active' });
    },
  );
});
