import { describe, expect, test } from 'vitest';
import { attachLoop, canLoop } from '../../support/loop.ts';
import { digestOf } from '../../support/pool.ts';
import { testIf } from '../../support/requires.ts';
import { zfsImage } from '../../support/zfs-fixtures.ts';
import { bench, FENCE_SCSI_KEY } from './support.ts';

describe.concurrent('a new pool', () => {
  test('has reservations if its disks take a key, and that key is removed again', async (context) => {
    const { create, config, luns, keysLeft } = bench(context);
    expect(await create()).toEqual({ reservation: 'on' });
    expect((await config()).reservation).toEqual({ tag: expect.any(String) });
    expect(luns[1].changes).toContain('register');
    expect(keysLeft()).toEqual([]);
  });

  test('can opt out, and its disks then get no command', async (context) => {
    const { create, config, luns } = bench(context);
    expect(await create('off')).toEqual({ reservation: 'off' });
    expect([(await config()).reservation, luns[0].changes]).toEqual([undefined, []]);
  });

  for (const [what, spoil, reason] of [
    ['reports keys and takes none', (lun) => (lun.failing.register = 'EOPNOTSUPP'), /no persistent reservations/],
    ['has a foreign key', (lun) => lun.keys.set('other', FENCE_SCSI_KEY), /fence_scsi/],
  ]) {
    test(`goes without, or is refused unwritten, if a disk ${what}`, async (context) => {
      const { create, config, luns, images } = bench(context);
      spoil(luns[1]);
      const before = digestOf(...images);
      await expect(create('on')).rejects.toThrow(reason);
      expect(digestOf(...images)).toBe(before);
      expect(await create()).toEqual({ reservation: 'off', reservationReason: expect.stringMatching(reason) });
      expect((await config()).reservation).toBeUndefined();
    });
  }

  test('is refused for a live or an old pool, not for its keys, and tries no key under it', async (context) => {
    const { create, own, node, luns } = bench(context);
    await create('off');
    await own();
    for (const wanted of ['on', undefined])
      await expect(create(wanted, true)).rejects.toMatchObject({ failure: 'busy' });
    await node.ok('export', 'tank');
    await expect(create('on')).rejects.toThrow(/member of the pool tank/);
    for (const lun of luns) lun.keys.clear();
    await expect(create()).rejects.toThrow(/member of the pool tank/);
    expect(luns[0].changes).toEqual([]);
  });

  test('says on images why it has none', async (context) => {
    const { node, images } = bench(context);
    const create = (...flags) => node.run('create', '-f', 'tank', images[0], ...flags);
    expect((await create('--reservation', 'maybe')).code).toBe(2);
    expect(await create('--reservation', 'on')).toMatchObject({ code: 1, stderr: expect.stringMatching(/image file/) });
    expect(await create('--reservation', 'off')).toMatchObject({ code: 0, stderr: '' });
    const { stdout, stderr } = await create('--json');
    expect(stderr).toMatch(/^tank: reservations are off, because .*image file.*\n$/);
    expect(JSON.parse(stdout)).toMatchObject({ reservation: 'off', reservationReason: expect.any(String) });
  });

  testIf({ loop: canLoop })('is foreseen by adopt, which later changes the property only if asked', async (context) => {
    const { scope, node } = bench(context, 0);
    const disks = ['tank-m1', 'tank-m2'].map((name) => attachLoop(scope, zfsImage(scope, name), { directIo: false }));
    for (const disk of disks) for (const number of [1, 9]) disk.partition(number);
    const adopt = ['adopt', 'tank', ...disks.flatMap(({ path }) => ['-d', path])];
    const reason = expect.stringMatching(/neither a SCSI disk/);
    expect(await node.ok(...adopt, '-n')).toMatch(/Reservations will be off, because .*neither a SCSI disk/);
    expect(await node.run(...adopt, '-y', '--reservation=on')).toMatchObject({ code: 1, stderr: reason });
    expect(await node.json(...adopt, '-y')).toMatchObject({
      action: 'create',
      reservation: 'off',
      reservationReason: reason,
    });
    expect(await node.json(...adopt, '-y', '--reservation=off')).toMatchObject({ action: 'none', reservation: 'off' });
    expect(await node.run(...adopt, '-y', '--reservation=on')).toMatchObject({ code: 1, stderr: reason });
  });
});
