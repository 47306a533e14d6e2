// Disks that are about to get labels: opened, told apart, and judged for what they hold.
import { bootClock } from '../devices/boot-clock.ts';
import type { Helper } from '../devices/helper.ts';
import { LabelledDisk } from '../devices/labelled-disk.ts';
import { realRandom } from '../devices/world.ts';
import { inContext, MmpError } from '../errors.ts';
import { identifyData } from '../foreign/data-id.ts';
import { dataBytes } from '../format/geometry.ts';
import { type Layout, type Member, newestLabel, type Spare } from '../protocol/config.ts';
import { UNFINISHED } from '../protocol/create-pool.ts';
import type { Admission } from '../protocol/enlist.ts';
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
  function use(identity: string, path: string): void {
    const earlier = uses.get(identity);
    const problem = earlier === path ? 'it is named twice' : `it is the same device as ${earlier}`;
    if (earlier !== undefined) throw new MmpError('usage', `${problem}.`);
    uses.set(identity, path);
  }

  async function open({ path, dataPath }: DeviceSpec): Promise<Candidate> {
    const deadlineMs = bootClock.nowMs() + IO_TIMEOUT_MS + 10 * specs.length;
    const { disk, label } = await about(path, async () => {
      const disk = await LabelledDisk.open(helper, path, { writable: true }, deadlineMs);
      disks.push(disk);
      use(disk.device.identity, path);
      return { disk, label: newestLabel(await disk.readLabels(deadlineMs)) };
    });
    const beside = await (dataPath === undefined
      ? undefined
      : about(dataPath, async () => {
          const data = await helper.open(dataPath, { writable: false }, deadlineMs);
          void data.close();
          use(data.identity, dataPath);
          return identifyData(helper, dataPath);
        }));
    return { guid: realRandom.guid(), disk, label, beside };
  }

  const opens = specs.map(open);
  const failure = (await Promise.allSettled(opens)).find((result) => result.status === 'rejected');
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
  return label !== undefined && label.config === undefined;
}

/** Unless forced, refuses a disk that a pool may still want. A live one never gets as far as this. */
export function refuseOldMembers(force: boolean): Admission {
  return (_guid, { path }, { label }) => {
    if (force || !label || label.config?.destroyed || label.config?.generation === UNFINISHED) return;
    const role = label.config ? `a member of the pool ${label.config.name}` : 'a spare';
    throw new MmpError('failed', `${printable(path)} is ${role}. Use --force to overwrite it.`);
  };
}

async function about<T>(path: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw inContext(printable(path), error);
  }
}
