// Real ZFS changes its disks, and adopt follows.
import { describe, expect } from 'vitest';
import { attachLoop, canLoop, hasTool, makeImage, tool } from '../../support/loop.ts';
import { importArgs, makeNodes } from '../../support/node.ts';
import { testIf } from '../../support/requires.ts';
import { testScope } from '../../support/test-scope.ts';
import { canZfs, zfsHost } from '../../support/zfs-host.ts';

const test = testIf({ loop: canLoop, 'zfs-fuse': canZfs, sfdisk: hasTool('sfdisk') });

/** Disks a, b, c and so on, partitioned as OpenZFS would. */
async function bed(scope, count) {
  const [node] = makeNodes(scope, 1);
  const disks = [...'abcdefg'.slice(0, count)].map((letter) => {
    const image = makeImage(scope, { sizeMiB: 80 });
    tool(
      'sfdisk',
      ['-q', '--no-reread', '--no-tell-kernel', image],
      `label: gpt\n${image}1: size=70MiB\n${image}9: size=8MiB`,
    );
    const disk = attachLoop(scope, image);
    return { letter, path: disk.path, data: disk.partition(1), labels: disk.partition(9) };
  });
  const host = await zfsHost(scope, 'node-a');
  const pick = (letters) => disks.filter(({ letter }) => letters.includes(letter));
  const letterOf = (path) => disks.find(({ labels, data }) => path === labels || path === data)?.letter ?? path;
  return {
    node,
    take: (letters) => node.ok(...importArgs(pick(letters).map(({ labels }) => labels))),
    /** Runs zpool commands in which `@a` is the data of disk a, and lets each resilver end. */
    async zpool(...commands) {
      for (const command of commands) {
        await host.sh(`zpool ${command.replace(/@(\w)/g, (_, letter) => pick(letter)[0].data)}
          while zpool status | grep -q 'in progress\\|replacing'; do sleep 0.1; done; sync ${disks.map(({ data }) => data).join(' ')}`);
      }
    },
    adopt: (letters) => node.json('adopt', 'tank', '--yes', ...pick(letters).flatMap(({ path }) => ['-d', path])),
    async members() {
      const { devices, spares } = await node.status();
      const line = ({ path, group, state, class: kind }) => `${letterOf(path)} ${group ?? kind} ${state}`;
      const isHeld = (spare) => devices.some((device) => device.guid === spare.guid && device.class === 'cache');
      const members = devices.filter((device) => !(isHeld(device) && spares.some(({ guid }) => guid === device.guid)));
      return [
        ...members.map(line).sort(),
        ...spares.map((it) => `${letterOf(it.path)} ${isHeld(it) ? 'held ' : ''}spare`),
      ];
    },
  };
}

describe.concurrent('adopt, again', () => {
  test('an imported pool follows attach, add, replace, offline, online, detach and remove', async (context) => {
    const { zpool, adopt, take, members } = await bed(testScope(context), 6);
    await zpool('create -m none tank @a');
    await adopt('a');
    await take('a');
    await zpool('attach tank @a @b', 'add tank log @c cache @d spare @e');
    expect(await adopt('abcde')).toMatchObject({ action: 'update', applied: true });
    expect(await members()).toEqual([
      'a mirror-0 online',
      'b mirror-0 online',
      'c log online',
      'd cache online',
      'e held spare',
    ]);

    await zpool('replace tank @b @f', 'remove tank @c @d @e', 'offline tank @a');
    await adopt('af');
    expect(await members()).toEqual(['a mirror-0 offline', 'f mirror-0 online']);

    await zpool('online tank @a', 'detach tank @f');
    await adopt('af');
    expect(await members()).toEqual(['a data online']);
    expect((await adopt('af')).action).toBe('none');
  });

  test('an exported raidz pool with an absent disk follows a spare, and its release', async (context) => {
    const { node, zpool, adopt, take, members } = await bed(testScope(context), 4);
    await zpool('create -m none tank raidz @a @b @c spare @d', 'offline tank @c');
    await adopt('abd');
    await zpool('online tank @c', 'replace tank @a @d');
    await adopt('abcd');
    await take('abcd');
    expect(await members()).toEqual([
      ...[...'abcd'].map((letter) => expect.stringMatching(`^${letter} raidz.* online`)),
      'd spare',
    ]);
    await zpool('detach tank @d');
    await adopt('abcd');
    expect(await members()).toEqual(['a raidz1-0 online', 'b raidz1-0 online', 'c raidz1-0 online', 'd held spare']);
    await node.ok('export', 'tank');
  });

  for (const state of ['online', 'offline']) {
    test(`a spare is followed while the disk that it stands in for is not found, and that stays ${state}`, async (context) => {
      const { node, zpool, adopt, take, members } = await bed(testScope(context), 3);
      await zpool('create -m none tank mirror @a @b spare @c');
      await adopt('abc');
      await take('abc');
      if (state === 'offline') await node.ok('offline', 'tank', (await node.status()).devices[1].guid);
      await zpool('replace tank @b @c');
      expect((await adopt('ac')).devices.map(({ action }) => action)).toEqual(['keep', 'keep', 'activate']);
      expect(await members()).toEqual(['a mirror-0 online', `b mirror-0 ${state}`, 'c mirror-0 online', 'c spare']);
      expect((await adopt('ac')).action).toBe('none');
    });
  }

  test('a new pool keeps a place for a disk that is not found and that a spare stands in for', async (context) => {
    const { zpool, adopt, take, members } = await bed(testScope(context), 3);
    await zpool('create -m none tank mirror @a @b spare @c', 'replace tank @b @c');
    await adopt('ac');
    await take('abc');
    expect(await members()).toEqual(['a mirror-0 online', 'b mirror-0 offline', 'c mirror-0 online']);
    expect((await adopt('ac')).action).toBe('none');
    await adopt('abc');
    expect(await members()).toEqual(['a mirror-0 online', 'b mirror-0 online', 'c mirror-0 online']);
  });

  test('a spare stays the same member when it gets a place for good, and one that is attached joins anew', async (context) => {
    const { node, zpool, adopt, take, members } = await bed(testScope(context), 4);
    await zpool('create -m none tank mirror @a @b spare @c @d');
    await adopt('abcd');
    await take('abcd');
    const guids = async () => (await node.status()).devices.map(({ guid }) => guid);
    const [a, , c] = await guids();
    await zpool('replace tank @b @c', 'detach tank @b');
    await adopt('abcd');
    expect(await members()).toEqual(['a mirror-0 online', 'c mirror-0 online', 'd held spare']);
    expect((await guids()).slice(0, 2)).toEqual([a, c]);
    await zpool('remove tank @d', 'attach -f tank @a @d');
    await adopt('abcd');
    expect(await members()).toEqual(['a mirror-0 online', 'c mirror-0 online', 'd mirror-0 online']);
  });
});
