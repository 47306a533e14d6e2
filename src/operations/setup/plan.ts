// mmpctl pacemaker: the configuration that a pool needs, fitted to what the cluster has already. It changes nothing.
import { failureOf, messageOf, refusal } from '../../base/errors.ts';
import { printable } from '../../base/text.ts';
import type { Failmode } from '../../base/values.ts';
import { withHelper } from '../../linux/helper.ts';
import { readyAttribute } from '../../pacemaker/attribute-names.ts';
import { Configuration, readConfiguration } from '../../pacemaker/configuration.ts';
import { CONTROLLER_AGENT_NAME, POOL_AGENT_NAME } from '../../pacemaker/pool-resources.ts';
import { idOf, type Resource, type Setup, type Tie, type Unit } from '../../pacemaker/setup/setup.ts';
import { isTrue } from '../../pacemaker/xml.ts';
import { loadConfig, settingsFor } from '../../settings/config/load.ts';
import { importRequestOf } from '../../settings/import-request.ts';
import { wantsReadOnly } from '../../settings/pool-parameters.ts';
import type { ImportRequest } from '../../settings/request.ts';
import type { Target } from '../lifecycle/target.ts';
import { changeOf, idMaker, nodesOf, outerId, poolsWith, refuseLargerClone, whyNotEverywhere } from './existing.ts';
import { controllerResource, dlmResource, poolResource, userResource } from './resources.ts';
import { type Survey, surveyPool } from './survey.ts';
import { type User, usersOf } from './users.ts';

const NO_CLUSTER = new Configuration('<configuration/>');

export interface Wishes {
  readonly failmode?: Failmode;
  /** Where to mount a file system. */
  readonly directory?: string;
}

export interface Plan extends Setup {
  /** What the administrator has to know before loading it. */
  readonly notes: readonly string[];
  /** Loading it would give the data a second set of resources. */
  readonly isOnlyToCompare?: true;
}

export async function planSetup(target: Target, wishes: Wishes): Promise<Plan> {
  const { pool, guid } = target;
  const survey = await withHelper((helper) => surveyPool(helper, target));
  const failmode = wishes.failmode ?? settingsFor(await loadConfig(), pool).failmode;
  const notes = [...survey.notes];
  const cluster = await readConfiguration().catch((error) => {
    // Such a cluster may well take the result, and have a resource for the data.
    if (failureOf(error) === 'timeout') throw error;
    const cause = failureOf(error) === 'not-installed' ? 'Pacemaker is not installed' : messageOf(error);
    notes.push(
      `this is for a cluster that has no resource for the data yet, because none can be read here (${cause}).`,
    );
    return NO_CLUSTER;
  });
  const plan = fitSetup(survey, await importRequestOf({ pool, guid }), { ...wishes, failmode }, cluster);
  return { ...plan, notes: [...notes, ...plan.notes] };
}

export function fitSetup(survey: Survey, request: ImportRequest, wishes: Wishes, cluster: Configuration): Plan {
  const { name, sharing } = survey.config;
  const twin = cluster.primitives.find((it) => {
    const parameters = cluster.parameters(it);
    return it.agent === POOL_AGENT_NAME && parameters.pool === name && !wantsReadOnly(parameters);
  });
  if (twin) {
    const plan = fitSetup(survey, request, wishes, NO_CLUSTER);
    const note = `the cluster has ${twin.id} for this pool already. So every line is a comment, for you to compare with its configuration.`;
    return { ...plan, notes: [note, ...plan.notes], isOnlyToCompare: true };
  }

  const notes: string[] = [];
  const owners = sharing?.owners ?? 1;
  const found = usersOf(survey, wishes.directory, notes);
  if (wishes.directory !== undefined && !found.some(({ kind }) => kind === 'fs')) {
    throw refusal('--directory says where to mount a file system, and none is found on the data.');
  }
  const users = found.filter(({ isClustered }) => isClustered || owners === 1);
  if (users.length < found.length) {
    notes.push(
      `${name} may have ${owners} owners, and two writers would destroy what is on its data, so that gets no resource.`,
    );
  }
  const failmode = wishes.failmode ?? (users.some(({ needsPanic }) => needsPanic) ? 'panic' : 'continue');
  if (failmode === 'wait' && users.some(({ kind }) => kind === 'vg')) {
    notes.push('while failmode=wait holds I/O, every LVM command on the node hangs. Prefer --failmode continue.');
  }
  const policy = { failmode, intervalMs: request.intervalMs ?? survey.config.intervalMs };
  const needsDm = users.some((user) => user.needsDm);

  const newId = idMaker(cluster);
  const units: Unit[] = [];
  /** The clone that the cluster has of this agent, or else a new one. */
  const cloneOf = (agent: string, id: string, make: (id: string) => Resource): string => {
    const present = cluster.primitives.find((it) => it.agent === agent);
    const flaw = present && whyNotEverywhere(cluster, present);
    if (flaw) notes.push(`the cluster has ${present.id} already, but it ${flaw}.`);
    if (present) return outerId(present);
    const clone = { id: newId(`${id}-clone`), meta: { interleave: 'true' } };
    units.push({ resources: [make(newId(id))], clone });
    return clone.id;
  };
  cloneOf(CONTROLLER_AGENT_NAME, 'mmp-controller', controllerResource);

  const present = new Map(
    users.map((user) => [user, cluster.primitives.filter((it) => user.isSame(it.agent, cluster.parameters(it)))]),
  );
  const fresh = users.filter((user) => present.get(user)?.length === 0);
  for (const user of fresh) warnOfOtherUsers(user, notes);
  const dlm = fresh.some(({ isClustered }) => isClustered) && cloneOf('ocf:pacemaker:controld', 'dlm', dlmResource);
  const pool = poolResource(newId(`${name}-mmp`), survey, request, policy, needsDm);
  const group = fresh.length > 0 ? newId(name) : undefined;
  const meta = { 'clone-max': String(owners), interleave: 'true' };
  const unit: Unit = {
    resources: [pool, ...fresh.map((user) => userResource(newId(`${name}-${user.kind}`), user, policy))],
    group,
    clone: owners > 1 ? { id: newId(`${group ?? pool.id}-clone`), meta } : undefined,
  };
  units.push(unit);
  refuseUnstorable(unit);

  const tie = (first: string, then: string): Tie => ({
    orderId: newId(`${then}-after-${first}`),
    colocationId: newId(`${then}-with-${first}`),
    first,
    then,
  });
  const kept = [...present].flatMap(([user, primitives]) => primitives.map((primitive) => ({ user, primitive })));
  for (const { primitive } of kept) refuseLargerClone(cluster, primitive, name, owners);
  const dependents = new Set(kept.map(({ primitive }) => outerId(primitive)));
  const ties = [
    ...(dlm ? [tie(dlm, idOf(unit))] : []),
    // Otherwise a pool that fails would move alone, and what needs both would run nowhere.
    ...(unit.clone ? [] : poolsWith(cluster, dependents)).map((id) => ({ ...tie(id, idOf(unit)), orderId: undefined })),
    ...[...dependents].map((id) => tie(idOf(unit), id)),
  ];
  const changes = kept.flatMap(({ user, primitive }) => changeOf(cluster, user, primitive));
  for (const { primitive } of kept) {
    notes.push(`the cluster has ${primitive.id} for the data already. It stays, and is tied to the pool.`);
    if (failmode === 'wait') notes.push(`with failmode=wait, give the stop of ${primitive.id} on-fail=block.`);
  }
  if (dlm) notes.push('GFS2 also needs the cluster property no-quorum-policy=freeze.');
  const bans = [{ id: newId(`${name}-needs-disks`), unit: idOf(unit), attribute: readyAttribute(name) }];
  const nodes = isTrue(cluster.option('symmetric-cluster'), true) ? [] : nodesOf(cluster);
  const permits = units
    .map(idOf)
    .flatMap((id) => nodes.map((node) => ({ id: newId(`${id}-on-${node}`), unit: id, node })));
  if (permits.length > 0) {
    notes.push(
      `in this cluster a resource runs only where it is allowed. The new ones are allowed on ${nodes.join(', ')}.`,
    );
  }
  return { units, ties, bans, permits, changes, notes };
}

/** The pool cannot keep out what opens a disk under its own name, and the new resource would be a second writer. */
function warnOfOtherUsers({ data }: User, notes: string[]): void {
  const advice = 'on every node, and see that nothing starts it at boot, such as /etc/fstab';
  const mounted = data.find(({ isMountedBare }) => isMountedBare);
  if (mounted) {
    throw refusal(
      `${mounted.barePath} is mounted on ${mounted.mountedAt}, and no resource of the cluster is known to do that. ` +
        `Unmount it ${advice}. Then run this again, with --directory if it is to keep its folder.`,
    );
  }
  const bare = data.flatMap(({ barePath }) => barePath ?? []);
  if (bare.length > 0) notes.push(`before you load this, stop whatever uses ${bare.join(', ')} ${advice}.`);
}

/** Pacemaker 2.1.5 writes broken XML for such a value, and then cannot read its own configuration. */
function refuseUnstorable({ resources }: Unit): void {
  const value = resources.flatMap(({ parameters }) => Object.values(parameters)).find((it) => /[^ -~]/.test(it));
  if (value !== undefined)
    throw refusal(`Pacemaker cannot safely store ${printable(value)}. Use a path of plain ASCII.`);
}
