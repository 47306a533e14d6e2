// Disks that are about to get labels: opened, told apart, and judged for what they hold.
import { MmpError, refusal } from '../base/errors.ts';
import { printable, shellWord } from '../base/text.ts';
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { diskKey, pathOf, preferredPath } from '../disks/same-disk.ts';
import { scanOne } from '../disks/scan.ts';
import { dataBytes } from '../format/geometry.ts';
import { type Helper, type HelperDevice, ioDeadlineMs } from '../linux/helper.ts';
import { realRandom } from '../linux/world.ts';
import { identifyData } from '../probe/data-id.ts';
import { assertApart } from '../probe/footprint.ts';
import { naming } from '../disks/region.ts';
import type { Admission } from '../protocol/claim-new-disks.ts';
import type { Member, Spare } from '../protocol/config.ts';
import { whyUnusable } from '../protocol/import-pool.ts';
import { isFreeSpare } from '../protocol/lifecycle/spares.ts';
import type { Guid, Label } from '../protocol/ports.ts';
import { newestLabel } from '../protocol/slots.ts';
import type { DeviceSpec } from '../settings/pool-spec.ts';

export interface Candidate {
  /** A new one. */
  readonly guid: Guid;
  /** Open for writing. */
  readonly disk: LabelledDisk;
  /** What it has now. */
  readonly label: Label | undefined;
  readonly beside: Spare['beside'];
}

/** In the order of `specs`. Writes nothing, and on failure leaves nothing open. */
export async function openCandidates(helper: Helper, specs: readonly DeviceSpec[]): Promise<Candidate[]> {
  const disks: LabelledDisk[] = [];
  const uses = new Map<string, string>();
  const used: HelperDevice[] = [];
  function use(device: HelperDevice, path: string): void {
    const keys = [device.identity, diskKey(pathOf(device))];
    const earlier = keys.map((key) => uses.get(key)).find((each) => each !== undefined);
    const problem = earlier === path ? 'it is named twice' : `it is the same device as ${earlier}`;
    if (earlier !== undefined) throw new MmpError('usage', `${problem}.`);
    for (const key of keys) uses.set(key, path);
    used.push(device);
  }

  async function openLabels(path: string, deadlineMs: number): Promise<Pick<Candidate, 'disk' | 'label'>> {
    const disk = await openPreferred(helper, path, deadlineMs);
    disks.push(disk);
    use(disk.device, path);
    return { disk, label: newestLabel(await disk.readLabels(deadlineMs)) };
  }

  async function openData(path: string, deadlineMs: number): Promise<Candidate['beside']> {
    const data = await helper.open(path, { writable: false }, deadlineMs);
    void data.close();
    use(data, path);
    return identifyData(helper, path);
  }

  async function open({ path, dataPath }: DeviceSpec): Promise<Candidate> {
    const deadlineMs = ioDeadlineMs() + 10 * specs.length;
    const { disk, label } = await naming(path, openLabels(path, deadlineMs));
    const beside = dataPath === undefined ? undefined : await naming(dataPath, openData(dataPath, deadlineMs));
    return { guid: realRandom.guid(), disk, label, beside };
  }

  const opens = specs.map(open);
  const apart = Promise.all(opens).then(() => assertApart(used));
  const failure = (await Promise.allSettled([...opens, apart])).find((result) => result.status === 'rejected');
  if (!failure) return Promise.all(opens);
  await Promise.all(disks.map((disk) => disk.close()));
  throw failure.reason;
}

/** `index` is the N of /dev/mmp/POOL/N, and undefined for a witness. */
export function memberFrom({ guid, disk, beside }: Candidate, index: number | undefined): Member {
  const member = { guid, path: disk.path, standing: 'active' } as const;
  if (index === undefined) return { ...member, layout: { kind: 'witness' } };
  if (beside) return { ...member, layout: { kind: 'beside', index, ...beside } };
  return { ...member, layout: { kind: 'wrapped', index, dataBytes: dataBytes(disk.fullSpanBytes) } };
}

/** Where the data beside the labels is, by its `dataId`. */
export function dataPathsOf(candidates: readonly Candidate[]): Map<string, string> {
  return new Map(candidates.flatMap(({ beside }) => (beside ? [[beside.dataId, beside.dataPath]] : [])));
}

/** Those that are to get labels. A spare that other pools list already is shared as it is. */
export function withoutSharedSpares(candidates: readonly Candidate[], spares: readonly Candidate[]): Candidate[] {
  return candidates.filter((candidate) => !(spares.includes(candidate) && isFreeSpare(candidate.label)));
}

/** Unless forced, refuses a disk that a pool may still want. A live one never gets as far as this. */
export function refuseOldMembers(force: boolean): Admission {
  return (_guid, { path }, { label }) => {
    if (force || !label || (label.config && whyUnusable(label.config))) return;
    const role = label.config ? `a member of the pool ${label.config.name}` : 'a spare';
    throw refusal(`${printable(path)} is ${role}. Use --force to overwrite it.`);
  };
}

/** The pool that has labels on a disk would open a gate of its own on it. */
export async function refuseLabelledData(helper: Helper, path: string): Promise<void> {
  const label = (await scanOne(helper, path))?.label;
  if (!label || label.config?.destroyed) return;
  const owner = label.config ? `the pool ${label.config.name}` : 'a spare';
  const advice = `If they are left over, run mmpctl labelclear --force ${printable(shellWord(path))}`;
  throw refusal(`${printable(path)} has MMP labels, of ${owner}, so it cannot be another's data. ${advice}`);
}

/** One path of a multipath device stands for that device. */
async function openPreferred(helper: Helper, path: string, deadlineMs: number): Promise<LabelledDisk> {
  const disk = await LabelledDisk.open(helper, path, { writable: true }, deadlineMs);
  const preferred = preferredPath(pathOf(disk.device));
  if (preferred === path) return disk;
  await disk.close();
  return LabelledDisk.open(helper, preferred, { writable: true }, deadlineMs);
}
