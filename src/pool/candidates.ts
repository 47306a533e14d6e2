// Disks that are about to get labels: opened, told apart, and judged for what they hold.
import { bootClock } from '../devices/boot-clock.ts';
import type { Helper, HelperDevice } from '../devices/helper.ts';
import { LabelledDisk } from '../devices/labelled-disk.ts';
import { diskKey, pathOf, preferredPath } from '../devices/same-disk.ts';
import { scan } from '../devices/scan.ts';
import { realRandom } from '../devices/world.ts';
import { inContext, MmpError } from '../errors.ts';
import { identifyData } from '../foreign/data-id.ts';
import { assertApart } from '../foreign/footprint.ts';
import { dataBytes } from '../format/geometry.ts';
import { type Layout, type Member, newestLabel, type Spare } from '../protocol/config.ts';
import { UNFINISHED } from '../protocol/create-pool.ts';
import type { Admission } from '../protocol/enlist.ts';
import { isFreeSpare } from '../protocol/lifecycle/spares.ts';
import type { Guid, Label } from '../protocol/ports.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import { printable } from '../text.ts';
import type { DeviceSpec } from './spec.ts';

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

  async function open({ path, dataPath }: DeviceSpec): Promise<Candidate> {
    const deadlineMs = bootClock.nowMs() + IO_TIMEOUT_MS + 10 * specs.length;
    const { disk, label } = await about(path, async () => {
      const disk = await openPreferred(helper, path, deadlineMs);
      disks.push(disk);
      use(disk.device, path);
      return { disk, label: newestLabel(await disk.readLabels(deadlineMs)) };
    });
    const beside = await (dataPath === undefined
      ? undefined
      : about(dataPath, async () => {
          const data = await helper.open(dataPath, { writable: false }, deadlineMs);
          void data.close();
          use(data, dataPath);
          return identifyData(helper, dataPath);
        }));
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
  let layout: Layout = { kind: 'witness' };
  if (index !== undefined) {
    layout = beside
      ? { kind: 'beside', index, ...beside }
      : { kind: 'wrapped', index, dataBytes: dataBytes(disk.fullSpanBytes) };
  }
  return { guid, path: disk.path, standing: 'active', layout };
}

export function isIdleSpare({ label }: Pick<Candidate, 'label'>): boolean {
  return isFreeSpare(label);
}

/** Unless forced, refuses a disk that a pool may still want. A live one never gets as far as this. */
export function refuseOldMembers(force: boolean): Admission {
  return (_guid, { path }, { label }) => {
    if (force || !label || label.config?.destroyed || label.config?.generation === UNFINISHED) return;
    const role = label.config ? `a member of the pool ${label.config.name}` : 'a spare';
    throw new MmpError('failed', `${printable(path)} is ${role}. Use --force to overwrite it.`);
  };
}

/** The pool that has labels on a disk would open a gate of its own on it. */
export async function refuseLabelledData(helper: Helper, path: string): Promise<void> {
  const label = (await scan(helper, [path])).devices.find((device) => device.path === path)?.label;
  if (!label || label.config?.destroyed) return;
  throw new MmpError('failed', `${printable(path)} has MMP labels, so it cannot be another's data.`);
}

/** One path of a multipath device stands for that device. */
async function openPreferred(helper: Helper, path: string, deadlineMs: number): Promise<LabelledDisk> {
  const disk = await LabelledDisk.open(helper, path, { writable: true }, deadlineMs);
  const preferred = preferredPath(pathOf(disk.device));
  if (preferred === path) return disk;
  await disk.close();
  return LabelledDisk.open(helper, preferred, { writable: true }, deadlineMs);
}

async function about<T>(path: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw inContext(printable(path), error);
  }
}
