import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { execa } from 'execa';
import { expect } from 'vitest';
import { attachLoop, canLoop, hasTool, makeImage, mount, O_EXCL, OWN_MOUNTS, tool } from './loop.ts';
import { testIf } from './requires.ts';
import { testScope } from './test-scope.ts';

testIf({ loop: canLoop, e2fsprogs: hasTool('mkfs.ext4') })(
  "an unmount frees the disk, although another test's namespace has copied the mount",
  async () => {
    const scope = testScope();
    const { path } = attachLoop(scope, makeImage(scope));
    tool('mkfs.ext4', ['-q', path]);
    const { unmount } = mount(scope, path);
    const neighbour = execa('unshare', [...OWN_MOUNTS, 'sh', '-c', 'echo ready && exec cat']);
    scope.defer(() => (neighbour.stdin.end(), neighbour));
    await once(neighbour.stdout, 'data');
    const claim = () => closeSync(openSync(path, O_EXCL));
    expect(claim).toThrow(/EBUSY/);
    unmount();
    // A namespace that is just ending may hold it for another moment.
    await expect.poll(() => (claim(), 'free'), { timeout: 30_000 }).toBe('free');
  },
);
