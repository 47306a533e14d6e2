// What this node can find out about a pool that the cluster's configuration names.
import { existsSync } from 'node:fs';
import { discover } from '../devices/discover.ts';
import type { Helper } from '../devices/helper.ts';
import { messageOf } from '../errors.ts';
import type { GateKind } from '../gate/guard-types.ts';
import { poolStatus } from '../holder/client.ts';
import type { ImportRequest } from '../holder/messages.ts';
import type { Primitive } from '../pacemaker/configuration.ts';
import type { PoolConfig } from '../protocol/config.ts';
import { findData } from '../standby/beside-data.ts';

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
}

export async function gatherFacts(helper: Helper, primitive: Primitive, request: ImportRequest): Promise<PoolFacts> {
  const status = await poolStatus(request.pool);
  const best = existsSync('/sys/class/misc/device-mapper') || existsSync('/dev/mapper/control') ? 'dm' : 'fs';
  const gate = status.gate?.kind ?? (request.gate === 'auto' ? best : request.gate);
  const basics = { primitive, request, gate, gatedPaths: status.devices.flatMap(({ data }) => data ?? []) };
  try {
    const found = await discover(helper, request, { writable: false });
    const memberPaths = [...found.disks.values()].map(({ path }) => path);
    const besidePaths = [...(await findData(helper, request, found)).values()];
    return { ...basics, config: found.config, memberPaths, besidePaths };
  } catch (error) {
    return { ...basics, config: messageOf(error), memberPaths: [], besidePaths: [] };
  }
}
