import { failureOf, messageOf, MmpError } from '../../base/errors.ts';
import { discover } from '../../disks/discover.ts';
import { withHelper } from '../../linux/helper.ts';
import { nodeName, takeClusterName } from '../../linux/node-name.ts';
import { refuseEvicted, refuseUnlistedHost } from '../../protocol/hosts.ts';
import { refuseUnusable } from '../../protocol/import-pool.ts';
import { quorumOf } from '../../protocol/quorum.ts';
import { someOf } from '../../protocol/words.ts';
import { importRequestOf } from '../../settings/import-request.ts';
import { POOL_PARAMETERS, type PoolParameters } from '../../settings/pool-parameters.ts';
import type { ImportRequest } from '../../settings/request.ts';
import { refuseAbsentWatchdog, refuseUnfitNode } from '../../standby/import-obstacle.ts';
import { type Call, OCF, type Outcome, SUCCESS, warnOfUnknown } from '../ocf.ts';
import { UNIQUE_CLONE } from './start.ts';

const THIS_NODE_TOO = 10;

export async function validate(parameters: PoolParameters, call: Call): Promise<Outcome> {
  warnOfUnknown(POOL_PARAMETERS, call.values);
  if (call.clone === 'unique') return UNIQUE_CLONE;
  if (call.checkLevel < THIS_NODE_TOO) return SUCCESS;
  takeClusterName(call.resource?.node);
  try {
    await checkThisNode(await importRequestOf(parameters));
    return SUCCESS;
  } catch (error) {
    if (failureOf(error) !== 'failed') throw error;
    return { code: OCF.badOnThisNode, reason: messageOf(error) };
  }
}

/** Only reads, so it is safe while any node holds the pool. */
async function checkThisNode(request: ImportRequest): Promise<void> {
  refuseAbsentWatchdog(request);
  await withHelper(async (helper) => {
    const found = await discover(helper, request, { writable: false });
    const { config, disks, problems } = found;
    refuseUnusable(config);
    const shortfall = quorumOf(config).shortfall(new Set(disks.keys()));
    if (shortfall) throw new MmpError('failed', someOf([shortfall, ...problems]));
    if (request.readOnly) return refuseUnlistedHost(config, nodeName());
    refuseEvicted(config, nodeName());
    await refuseUnfitNode(helper, request, found);
  });
}
