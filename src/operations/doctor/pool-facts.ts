// What this node can find out about a pool that the cluster's configuration names.
import { existsSync } from 'node:fs';
import { messageOf } from '../../base/errors.ts';
import { poolStatus } from '../../control/client.ts';
import type { GateKind } from '../../control/messages.ts';
import type { Helper } from '../../linux/helper.ts';
import { hasDeviceMapper } from '../../linux/sysfs.ts';
import type { Primitive } from '../../pacemaker/configuration.ts';
import type { PoolConfig } from '../../protocol/config.ts';
import type { ImportRequest } from '../../settings/request.ts';
import { obstacleToReservation } from '../reservations/eligibility.ts';
import { findPool, type FoundPool, realStorage } from '../reservations/found-pool.ts';

export interface PoolFacts {
  readonly primitive: Primitive;
  readonly request: ImportRequest;
  /** The one that is in use here, or that a start here would get. */
  readonly gate: GateKind;
  /** From the labels, or why they cannot be read. */
  readonly config: PoolConfig | string;
  /** The devices with labels, and the data devices of beside members. */
  readonly memberPaths: readonly string[];
  readonly besidePaths: readonly string[];
  /** Where the data is to be used, while the pool is held here. */
  readonly gatedPaths: readonly string[];
  /** Why this node could not reserve the data, if it could not. Absent if the labels cannot be read. */
  readonly reservation?: { readonly obstacle?: string };
}

export async function gatherFacts(
  helper: Helper,
  primitive: Primitive,
  request: ImportRequest,
  makeStorage = realStorage,
): Promise<PoolFacts> {
  const status = await poolStatus(request.pool);
  const best = hasDeviceMapper() || existsSync('/dev/mapper/control') ? 'dm' : 'fs';
  const gate = status.gate?.kind ?? (request.gate === 'auto' ? best : request.gate);
  const basics = { primitive, request, gate, gatedPaths: status.devices.flatMap(({ data }) => data ?? []) };
  try {
    const found = await findPool(helper, request, { writable: false, makeStorage });
    const memberPaths = [...found.disks.values()].map(({ path }) => path);
    const reservation = { obstacle: await obstacleOn(found) };
    return { ...basics, config: found.config, memberPaths, besidePaths: [...found.dataPaths.values()], reservation };
  } catch (error) {
    return { ...basics, config: messageOf(error), memberPaths: [], besidePaths: [] };
  }
}

/** To turn reservations on takes every member. A pool that has them works without those that are away. */
function obstacleOn({ storage, config, disks }: FoundPool): Promise<string | undefined> {
  if (!config.reservation) return obstacleToReservation(storage, config, disks);
  const groups = config.groups.map((group) => ({
    ...group,
    members: group.members.filter(({ guid, standing }) => standing !== 'offline' && disks.has(guid)),
  }));
  return obstacleToReservation(storage, { ...config, groups }, disks);
}
