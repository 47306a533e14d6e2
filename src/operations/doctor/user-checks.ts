// The checks of what uses a pool's data: it has to come after the pool, stay with it, and go through its gate.
import { deviceKey, mountKey, stackOf } from '../../linux/device-stack.ts';
import { mounts } from '../../linux/mounts.ts';
import type { Configuration, Primitive } from '../../pacemaker/configuration.ts';
import { isColocatedWith, isOrderedAfter } from '../../pacemaker/constraints.ts';
import { simulateStarts } from '../../pacemaker/scheduler.ts';
import type { Pairs } from '../../pacemaker/xml.ts';
import type { Finding } from './finding.ts';
import type { PoolFacts } from './pool-facts.ts';

/** How something gets at the pool's data, if it does. */
type Route = 'gated' | 'direct' | undefined;

export async function checkUsers(configuration: Configuration, facts: PoolFacts, node: Pairs): Promise<Finding[]> {
  const starts = await simulateStarts(configuration, { attributes: node });
  const findings: Finding[] = [];
  for (const user of configuration.primitives) {
    const route = routeOf(user, starts.get(user.id) ?? {}, facts);
    if (route === 'direct') findings.push(pastGate(user, facts));
    if (route) for await (const finding of checkTies(configuration, user.id, facts)) findings.push(finding);
  }
  return [...findings, ...checkMounts(facts)].map((finding) => ({ ...finding, pool: facts.request.pool }));
}

function routeOf({ agent }: Primitive, parameters: Pairs, facts: PoolFacts): Route {
  const { pool } = facts.request;
  if (agent.startsWith('ocf:mmp:') || agent.startsWith('stonith:')) return undefined;
  const words = Object.values(parameters).flatMap((value = '') => value.split(/[\s,;"'=]+/));
  if (words.some((word) => `${word}/`.includes(`/dev/mmp/${pool}/`))) return 'gated';
  // Beside data has no other way in without a gate, and the fs gate finds it under any name.
  const besideRoute = facts.request.gate === 'none' || facts.request.gate === 'fs' ? 'gated' : 'direct';
  // A zpool of the same name is taken to be the one on these disks.
  if (agent.endsWith(':ZFS') && parameters.pool === pool) return facts.besidePaths.length > 0 ? besideRoute : 'direct';
  const device = agent.endsWith(':Filesystem')
    ? parameters.device
    : agent.endsWith(':Lustre')
      ? parameters.target
      : undefined;
  const key = device && deviceKey(pathOfFileSystem(device));
  return key ? routeFrom(key, facts, besideRoute) : undefined;
}

/** mount(8) also takes a file system's UUID or label. */
export function pathOfFileSystem(device: string): string {
  const [, kind, value] = /^(UUID=|LABEL=|PARTUUID=|PARTLABEL=|-U\s*|-L\s*)(.+)$/.exec(device) ?? [];
  if (kind === undefined) return device;
  const name = kind.startsWith('-') ? (kind[1] === 'U' ? 'uuid' : 'label') : kind.slice(0, -1).toLowerCase();
  return `/dev/disk/by-${name}/${value}`;
}

function routeFrom(key: string, { gatedPaths, memberPaths, besidePaths }: PoolFacts, besideRoute: Route): Route {
  const gates = new Set(gatedPaths.map(deviceKey));
  const stack = [...stackOf(key, gates)];
  const reaches = (paths: readonly string[]): boolean =>
    paths.map(deviceKey).some((it) => it !== undefined && !gates.has(it) && stack.includes(it));
  if (reaches(memberPaths)) return 'direct';
  if (reaches(besidePaths)) return besideRoute;
  return stack.some((it) => gates.has(it)) ? 'gated' : undefined;
}

function pastGate({ id, agent }: Primitive, { request: { pool } }: PoolFacts): Finding {
  const setting = agent.endsWith(':ZFS') ? `importargs="-d /dev/mmp/${pool}"` : `its device to /dev/mmp/${pool}/N`;
  return {
    check: 'past-gate',
    severity: 'error',
    message: `${id} uses a disk of ${pool} directly, where the gate cannot stop its writes.`,
    fix: `Set ${setting}. mmpctl status ${pool} lists the devices, on the node that has the pool.`,
  };
}

async function* checkTies(configuration: Configuration, id: string, { primitive }: PoolFacts): AsyncIterable<Finding> {
  // A constraint has to name a clone, and not what is in it.
  const [first, then] = [primitive.clone ?? primitive.id, configuration.primitive(id).clone ?? id];
  if (!(await isOrderedAfter(configuration, id, primitive.id))) {
    yield {
      check: 'not-ordered',
      severity: 'error',
      message: `${id} is not ordered after ${primitive.id}, so it may start before the pool is held, and stop too late.`,
      fix: 'Order it, or put it behind the pool in a group.',
      commands: [`pcs constraint order start ${first} then start ${then}`],
    };
  }
  if (!(await isColocatedWith(configuration, id, primitive.id))) {
    yield {
      check: 'not-colocated',
      severity: 'error',
      message: `${id} is not colocated with ${primitive.id}, so it may run on a node that does not hold the pool.`,
      fix: 'Colocate it, or put it behind the pool in a group.',
      commands: [`pcs constraint colocation add ${then} with ${first}`],
    };
  }
}

function* checkMounts(facts: PoolFacts): Iterable<Finding> {
  const { pool } = facts.request;
  for (const mount of mounts()) {
    if (routeFrom(mountKey(mount), facts, 'direct') !== 'direct') continue;
    yield {
      check: 'past-gate',
      severity: 'error',
      message: `${mount.folder} on this node is mounted from a disk of ${pool} directly, where no gate can stop its writes.`,
      fix: `Unmount it, and take it out of /etc/fstab. Let the cluster mount it from /dev/mmp/${pool}/N.`,
    };
  }
}
