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
  readonly warnings: readonly string[];
}

/** Beside the agents it outlasts an upgrade of the package, and Pacemaker does not list it. */
const NODEJS_LINK = '.nodejs';
/** Agents in any other folder are not this machine's, so they leave its udev alone. */
const SYSTEM_FOLDER = '/usr/lib/ocf/resource.d/mmp';

export async function linkAgents(folder: string, force: boolean): Promise<Linked> {
  const agents = agentNames();
  await attempt('install', folder, async () => {
    // Better to hear now than at the first failover that the helper was built for another machine.
    await (await Helper.start()).stop();
    if (!force) refuseOthers(folder, agents);
    // Pacemaker reads meta-data without privileges.
    const umask = process.umask(0o022);
    try {
      fs.mkdirSync(folder, { recursive: true });
    } finally {
      process.umask(umask);
    }
    link(process.execPath, join(folder, NODEJS_LINK));
    for (const agent of agents) if (!isOurs(folder, agent)) link(packageFile(`ocf/${agent}`), join(folder, agent));
    if (folder === SYSTEM_FOLDER) installUdevRules();
  });
  return { agents, warnings: process.geteuid?.() === 0 ? doubtsAbout(packageFile('ocf')) : [] };
}

export async function unlinkAgents(folder: string, force: boolean): Promise<Linked> {
  const isLink = (name: string): boolean =>
    !!fs.lstatSync(join(folder, name), { throwIfNoEntry: false })?.isSymbolicLink();
  let agents: string[] = [];
  await attempt('remove', folder, () => {
    agents = agentNames().filter(isLink);
    const [pool] = localPools();
    if (!force) refuseOthers(folder, agents);
    if (pool !== undefined && !force) {
      throw refusal(`${pool} is imported here, and a stop without its agent gets the node fenced. Export it.`);
    }
    for (const name of [...agents, NODEJS_LINK].filter(isLink)) fs.unlinkSync(join(folder, name));
    if (fs.existsSync(folder) && fs.readdirSync(folder).length === 0) fs.rmdirSync(folder);
    if (folder === SYSTEM_FOLDER) removeUdevRules();
  });
  return { agents, warnings: [] };
}

async function attempt(verb: string, folder: string, work: () => void | Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    const denied = new MmpError('permission', `${folder} cannot be written. Run this as root, or give --ocf-root.`);
    throw inContext(`cannot ${verb} the agents`, failureOf(error) === 'permission' ? denied : error);
  }
}

/** Each agent has its meta-data in ocf/lib. */
function agentNames(): string[] {
  return fs.readdirSync(packageFile('ocf/lib')).flatMap((file) => /^(.+)\.xml$/.exec(file)?.[1] ?? []);
}

function refuseOthers(folder: string, agents: readonly string[]): void {
  const other = agents.find((agent) => fs.existsSync(join(folder, agent)) && !isOurs(folder, agent));
  if (other === undefined) return;
  const path = join(folder, other);
  throw refusal(`${path} is another installation's (${fs.realpathSync(path)}). Remove that, or give --force.`);
}

function isOurs(folder: string, agent: string): boolean {
  const path = join(folder, agent);
  return fs.existsSync(path) && fs.realpathSync(path) === fs.realpathSync(packageFile(`ocf/${agent}`));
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
