import { memberFrom, openCandidates, refuseOldMembers } from '../../../src/operations/candidates.ts';
import { createReserved } from '../../../src/operations/reservations/new-pool.ts';
import { discover } from '../../../src/disks/discover.ts';
import { withHelper } from '../../../src/linux/helper.ts';
import { realWorld } from '../../../src/linux/world.ts';
import { keyOf } from '../../../src/protocol/reservation/keys.ts';
import { makeImage } from '../../support/loop.ts';
import { importArgs, makeNodes } from '../../support/node.ts';
import { testScope } from '../../support/test-scope.ts';
import { FakeLun, fakeStorage } from './fake-storage.ts';

export const FENCE_SCSI_KEY = '00000000a1b20001';

/** Blank images for a mirror named tank, each on a fake LUN of its own. */
export function bench(context, count = 2) {
  const scope = testScope(context);
  const images = Array.from({ length: count }, () => makeImage(scope, { sizeMiB: 4 }));
  const luns = images.map((_, at) => new FakeLun(`/dev/lun${at}`));
  const under = Object.fromEntries(images.map((image, at) => [image, luns[at]]));
  const makeStorage = fakeStorage(under);
  const [node] = makeNodes(scope, 1);
  const target = { pool: 'tank', devices: images };

  const create = (wanted?, force = false) =>
    withHelper(async (helper) => {
      const world = realWorld();
      const candidates = await openCandidates(
        helper,
        images.map((path) => ({ path })),
      );
      const groups = [
        { class: 'data', kind: count > 1 ? 'mirror' : 'disk', needed: 1, members: candidates.map(memberFrom) },
      ];
      const plan = { guid: world.random.guid(), name: 'tank', intervalMs: 400, groups, spares: [], properties: {} };
      const disks = new Map(candidates.map(({ guid, disk }) => [guid, disk]));
      return createReserved(world, makeStorage(), { plan, disks, admit: refuseOldMembers(force), wanted }, {});
    });

  const config = () => withHelper(async (helper) => (await discover(helper, target, { writable: false })).config);

  /** Imports the pool on node-a, and puts the key that it would have on the LUNs. */
  async function own() {
    const { openId } = await node.json(...importArgs(images));
    const key = keyOf((await config()).reservation?.tag ?? 'abcd', openId);
    for (const lun of luns) lun.reserveFor(key);
    return `0x${key}`;
  }

  const keysLeft = () => luns.flatMap(({ keys }) => [...keys.values()]);
  return { scope, images, luns, under, makeStorage, node, target, create, config, own, keysLeft };
}
