// Links this copy's agents into Pacemaker's folder, for installations that no package manager has done that for.
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { failureOf, inContext, MmpError, refusal } from '../base/errors.ts';
import { localPools } from '../control/client.ts';
import { Helper } from '../linux/helper.ts';
import { packageFile } from '../linux/paths.ts';
import { installUdevRules, removeUdevRules } from './udev-rules.ts';

export interface Linked {
  readonly agents: readonly string[];
  /** The link to fence_mmp, if it was made or removed. */
  readonly fenceAgent?: string;
  readonly warnings: readonly string[];
}

export interface LinkOptions {
  readonly force?: boolean;
  /** For fence_mmp. By default /usr/sbin, and none if the resource agents are not this machine's. */
  readonly fenceFolder?: string;
}

/** A link, and the file of this package that it is to lead to. */
interface Link {
  readonly path: string;
  readonly target: string;
}

/** Beside the agents it outlasts an upgrade of the package, and Pacemaker does not list it. */
const NODEJS_LINK = '.nodejs';
/** Agents in any other folder are not this machine's, so they leave its udev alone. */
const SYSTEM_FOLDER = '/usr/lib/ocf/resource.d/mmp';
const SYSTEM_FENCE_FOLDER = '/usr/sbin';
const FENCE_AGENT = 'fence_mmp';

export async function linkAgents(folder: string, { force, fenceFolder }: LinkOptions): Promise<Linked> {
  const agents = agentNames();
  const fence = fenceLink(folder, fenceFolder);
  const links = linksOf(folder, agents, fence);
  await attempt('install', links, async () => {
    // Better to hear now than at the first failover that the helper was built for another machine.
    await (await Helper.start()).stop();
    if (!force) refuseOthers(links);
    // Pacemaker reads meta-data without privileges.
    const umask = process.umask(0o022);
    try {
      for (const { path } of links) fs.mkdirSync(dirname(path), { recursive: true });
    } finally {
      process.umask(umask);
    }
    link(process.execPath, join(folder, NODEJS_LINK));
    for (const each of links) if (!isOurs(each)) link(each.target, each.path);
    if (folder === SYSTEM_FOLDER) installUdevRules();
  });
  return {
    agents,
    fenceAgent: fence?.path,
    warnings: process.geteuid?.() === 0 ? doubtsAbout(packageFile('ocf')) : [],
  };
}

export async function unlinkAgents(folder: string, { force, fenceFolder }: LinkOptions): Promise<Linked> {
  const isLink = (path: string): boolean => !!fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink();
  let agents = agentNames();
  let fence = fenceLink(folder, fenceFolder);
  await attempt('remove', linksOf(folder, agents, fence), () => {
    agents = agents.filter((agent) => isLink(join(folder, agent)));
    if (fence && !isLink(fence.path)) fence = undefined;
    const links = linksOf(folder, agents, fence);
    const [pool] = localPools();
    if (!force) refuseOthers(links);
    if (pool !== undefined && !force) {
      throw refusal(`${pool} is imported here, and a stop without its agent gets the node fenced. Export it.`);
    }
    for (const path of [...links.map((each) => each.path), join(folder, NODEJS_LINK)].filter(isLink))
      fs.unlinkSync(path);
    if (fs.existsSync(folder) && fs.readdirSync(folder).length === 0) fs.rmdirSync(folder);
    if (folder === SYSTEM_FOLDER) removeUdevRules();
  });
  return { agents, fenceAgent: fence?.path, warnings: [] };
}

function fenceLink(folder: string, fenceFolder: string | undefined): Link | undefined {
  const place = fenceFolder ?? (folder === SYSTEM_FOLDER ? SYSTEM_FENCE_FOLDER : undefined);
  return place ? { path: join(place, FENCE_AGENT), target: packageFile(`bin/${FENCE_AGENT}`) } : undefined;
}

function linksOf(folder: string, agents: readonly string[], fence: Link | undefined): Link[] {
  const links = agents.map((agent) => ({ path: join(folder, agent), target: packageFile(`ocf/${agent}`) }));
  return fence ? [...links, fence] : links;
}

async function attempt(verb: string, links: readonly Link[], work: () => void | Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    const folders = [...new Set(links.map(({ path }) => dirname(path)))].join(' or ');
    const denied = new MmpError('permission', `${folders} cannot be written. Run this as root, or give --ocf-root.`);
    throw inContext(`cannot ${verb} the agents`, failureOf(error) === 'permission' ? denied : error);
  }
}

/** Each agent has its meta-data in ocf/lib. */
function agentNames(): string[] {
  return fs.readdirSync(packageFile('ocf/lib')).flatMap((file) => /^(.+)\.xml$/.exec(file)?.[1] ?? []);
}

function refuseOthers(links: readonly Link[]): void {
  const path = links.find((each) => fs.existsSync(each.path) && !isOurs(each))?.path;
  if (path === undefined) return;
  throw refusal(`${path} is another installation's (${fs.realpathSync(path)}). Remove that, or give --force.`);
}

function isOurs({ path, target }: Link): boolean {
  return fs.existsSync(path) && fs.realpathSync(path) === fs.realpathSync(target);
}

/** In one step, so that a monitor which starts meanwhile finds its agent. */
function link(target: string, path: string): void {
  const draft = join(dirname(path), `.new-${process.pid}`);
  fs.symlinkSync(target, draft);
  try {
    fs.renameSync(draft, path);
  } finally {
    fs.rmSync(draft, { force: true });
  }
}

function doubtsAbout(path: string): string[] {
  const { uid, mode } = fs.statSync(path);
  if (uid !== 0) return [`${path} belongs to another user, who can change what Pacemaker runs as root.`];
  if (!(mode & fs.constants.S_IXOTH))
    return [`only root can enter ${path}, but Pacemaker reads meta-data as hacluster.`];
  return path === '/' ? [] : doubtsAbout(dirname(path));
}
