// Whether disks may be labelled or cleared, for all that is on them apart from our own labels.
import { allOf } from '../base/concurrency.ts';
import { MmpError, refusal } from '../base/errors.ts';
import { printable, shellWord } from '../base/text.ts';
import type { LaunchOptions } from '../control/launch.ts';
import type { Helper } from '../linux/helper.ts';
import { blockOf, devicePathOf, partitionOf } from '../linux/sysfs.ts';
import { seconds } from '../protocol/words.ts';
import { ActivityProbe, keepWatch, MAX_WAIT_MS } from './activity-probe.ts';
import { readLabelAreas } from './label-areas.ts';
import { isHeld, Loops } from './local-use.ts';
import { naming, type Region, Regions } from '../disks/region.ts';
import { readSignature } from '../disks/signature.ts';
import { ownerName, RELEASE } from './trace.ts';

export interface AdmitOptions extends LaunchOptions {
  /** Overrides old data. Never a live user, here or elsewhere. */
  readonly force: boolean;
  /** What to do about old data, for a command that has no --force. */
  readonly advice?: string;
}

/** This node itself uses the disk. */
export class HeldHereError extends MmpError {
  constructor(message: string) {
    super('failed', message);
  }
}

interface Findings {
  readonly region: Region;
  /** On the device, on its partitions, and on the disk of which it is a partition. */
  readonly probes: readonly ActivityProbe[];
  readonly table?: string;
  readonly heldLoop?: string;
}

/** Throws `busy` for a disk that is live under another node, and `failed` for one that is held here or holds data. */
export function admitForeign(helper: Helper, paths: readonly string[], options: AdmitOptions): Promise<void> {
  return Regions.during(helper, async (regions) => {
    const loops = new Loops();
    const all = await allOf(paths.map((path) => examineUnheld(regions, loops, path)));
    const probes = all.flatMap((findings) => findings.probes);
    probes.forEach(refuseUnwatchable);
    const live = await keepWatch(probes, options);
    if (live?.moved) {
      const { moved, region } = live;
      const advice = `${RELEASE[moved.format]} it there first.`;
      throw new MmpError('busy', `${region.name} is in use by ${ownerName(moved)}: ${moved.title} is live. ${advice}`);
    }
    for (const { region, heldLoop } of all) {
      if (heldLoop) throw new HeldHereError(`${region.name} is mounted or held on this node, through ${heldLoop}.`);
    }
    if (options.force) return;
    for (const data of await allOf(all.map((findings) => naming(findings.region.name, otherData(findings))))) {
      if (data) throw refusal(`${data}. ${options.advice ?? 'Use --force to overwrite it.'}`);
    }
  });
}

async function examineUnheld(regions: Regions, loops: Loops, path: string): Promise<Findings> {
  const region = await naming(path, regions.open(path));
  if (await naming(path, isHeld(regions.helper, path))) {
    throw new HeldHereError(`${region.name}: it is mounted or held on this node. See lsblk, and release it first.`);
  }
  return naming(path, examine(regions, loops, region));
}

async function examine(regions: Regions, loops: Loops, region: Region): Promise<Findings> {
  const heldLoop = await loops.heldOver(regions.helper, region.device);
  const { table, parts } = await region.split();
  const block = blockOf(region.device);
  const disk = block && partitionOf(block)?.disk;
  // A table can outlive its use: whatever has taken the whole disk since has taken the partition too.
  const around = disk ? [await regions.open(devicePathOf(disk))] : [];
  // The caller judges our own labels, but it does not get to see a disk that is held. A live owner is the better reason.
  const probes = [
    new ActivityProbe(region, heldLoop !== undefined),
    ...[...parts, ...around].map((other) => new ActivityProbe(other, true)),
  ];
  await allOf(probes.map((probe) => probe.look()));
  return { region, probes, table: table?.kind, heldLoop };
}

function refuseUnwatchable({ region, traces }: ActivityProbe): void {
  for (const trace of traces) {
    if (trace.use === 'checking') {
      const advice = `If that has crashed, clear its mark with tune2fs -f -E clear_mmp ${deviceOf(region)}`;
      throw new MmpError('busy', `${region.name} is in use by e2fsck on ${ownerName(trace)}. ${advice}`);
    }
    const obstacle = trace.fingerprints.includes(undefined)
      ? 'some of its labels cannot be read'
      : trace.waitMs > MAX_WAIT_MS && `its heartbeat is so slow that this would take ${seconds(trace.waitMs)}`;
    if (!obstacle || trace.waitMs === 0) continue;
    const advice = `Make sure that ${ownerName(trace)} has let go, then clear it with wipefs --all.`;
    throw refusal(`cannot tell whether ${trace.title} on ${region.name} is live: ${obstacle}. ${advice}`);
  }
}

/** A partition that was found in a table may have no device. */
function deviceOf({ partition, device }: Region): string {
  return partition ? 'on that partition.' : printable(shellWord(device.path));
}

/** What would be lost, as a sentence. */
async function otherData({ region, probes, table }: Findings): Promise<string | undefined> {
  for (const probe of probes) {
    const [trace] = probe.traces;
    if (!trace) continue;
    const place = probe.region.device === region.device ? '' : `${region.name} is part of a disk with data: `;
    return `${place}${probe.region.name} holds ${trace.title}`;
  }
  if (table) return `${region.name} holds a ${table} partition table`;
  const { strayAt } = await readLabelAreas(region);
  // Starting blkid for each of hundreds of blank disks would take longer than all the rest.
  if (strayAt === undefined && region.readableBytes === region.sizeBytes) return undefined;
  const signature = await readSignature(region);
  if (signature) return `${region.name} holds data: blkid reports ${signature.type}`;
  return strayAt === undefined ? undefined : `${region.name} holds data of an unknown kind, from byte ${strayAt} on`;
}
