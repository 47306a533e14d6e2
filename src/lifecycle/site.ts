// Where an operation is carried out: in the pool's holder, or in a command that has claimed an exported pool.
import type { Helper } from '../devices/helper.ts';
import { LabelledDisk } from '../devices/labelled-disk.ts';
import { MmpError } from '../errors.ts';
import { isHeldUnderAnyName } from '../foreign/local-use.ts';
import type { Holding } from '../holder/holding.ts';
import type { LaunchOptions } from '../holder/launch.ts';
import type { Member } from '../protocol/config.ts';
import type { Disk, Guid } from '../protocol/ports.ts';
import type { Tenure } from '../protocol/tenure.ts';

export interface Site {
  readonly tenure: Tenure;
  readonly helper: Helper;
  /** The devices, folders and globs in which members are looked for. */
  readonly specs: Set<string>;
  /** Absent for an exported pool, which has no gate. */
  readonly holding?: Holding;
}

export interface Job extends Site, LaunchOptions {
  /** Something that the operator should know. */
  readonly note: (sentence: string) => void;
}

/** Runs `change` with these members' data taken away. Rejects first if that data is in use. */
export async function without<T>(site: Site, guids: readonly Guid[], change: () => Promise<T>): Promise<T> {
  const { holding, helper } = site;
  if (!holding) return change();
  // Without a gate, data beside the labels is used under its own name.
  for (const guid of holding.parts.guard.status().kind === 'none' ? guids : []) {
    const data = holding.exposure.of(guid);
    // A disk that cannot even be opened must be able to leave.
    if (data?.layout !== 'beside' || !(await isHeldUnderAnyName(helper, data.path).catch(() => false))) continue;
    throw new MmpError('failed', `${data.path} is in use: it is mounted or held on this node.`);
  }
  return holding.without(guids, change);
}

/** The path that status shows. */
export function shownPath({ tenure }: Site, { guid, path }: Pick<Member, 'guid' | 'path'>): string {
  return tenure.disks.get(guid)?.path ?? path;
}

/** Where a member's data is to be used. */
export function dataPath({ holding }: Site, { guid, layout }: Member): string | undefined {
  const exposed = holding?.exposure.of(guid);
  const gated = exposed && holding?.parts.guard.dataPath(exposed.index);
  return gated ?? (layout.kind === 'beside' ? exposed?.path : undefined);
}

export function openDisk({ tenure }: Site, guid: Guid): LabelledDisk | undefined {
  const disk = tenure.disks.get(guid);
  return disk instanceof LabelledDisk ? disk : undefined;
}

/** Closes those of `disks` that the pool has not taken by the end of `work`. */
export async function lending<T>({ tenure }: Site, disks: readonly LabelledDisk[], work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } finally {
    closeUnused(tenure, disks);
  }
}

/** An open disk cannot be removed from the node, so each is closed once the pool has let go of it. */
export function closeDisksThatLeave(tenure: Tenure): void {
  let known = [...tenure.disks.values()];
  tenure.listen(({ kind }) => {
    if (kind !== 'members' && kind !== 'alienated') return;
    closeUnused(tenure, known);
    known = [...tenure.disks.values()];
  });
}

function closeUnused(tenure: Tenure, disks: readonly Disk[]): void {
  const used = new Set(tenure.disks.values());
  for (const disk of disks) if (!used.has(disk) && disk instanceof LabelledDisk) void disk.close();
}
