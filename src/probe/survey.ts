// What `mmpctl inspect` says of a disk that has no label of ours: what it holds, who had it, and whether it is in use.
import { allOf } from '../base/concurrency.ts';
import type { Helper } from '../linux/helper.ts';
import { nodeName } from '../linux/node-name.ts';
import { ACTIVITIES, type Activity, ActivityProbe, keepWatch, MAX_WAIT_MS, type ProbeTerms } from './activity-probe.ts';
import { readLabelAreas } from './label-areas.ts';
import { isVisiblyHeld } from './local-use.ts';
import { Regions } from '../disks/region.ts';
import { readSignature } from '../disks/signature.ts';
import type { Trace } from './trace.ts';

export interface Finding extends Pick<Trace, 'owner' | 'pool' | 'poolGuid'> {
  /** `zfs`, `mmp`, `blank`, `unknown`, or blkid's name for it. */
  readonly content: string;
  readonly activity: Activity;
  /** Why the activity is what it is, where that is not plain. */
  readonly note?: string;
}

/** A whole disk is described by the most telling of the things on it. */
export interface Survey extends Finding {
  readonly partitions?: readonly (Finding & { readonly number: number })[];
}

export interface SurveyOptions extends Pick<ProbeTerms, 'signal' | 'onProgress'> {
  /** False: look once, and say `unknown` where only watching would tell. */
  readonly wait?: boolean;
}

export function survey(helper: Helper, path: string, options: SurveyOptions = {}): Promise<Survey> {
  return Regions.during(helper, async (regions) => {
    const region = await regions.open(path);
    const { table, parts } = await region.split();
    const whole = new ActivityProbe(region, false);
    const partitions = parts.map((part) => new ActivityProbe(part, true));
    const probes = [whole, ...partitions];
    await allOf(probes.map((probe) => probe.look()));
    const heldHere = isVisiblyHeld(region.device);
    const waitMs = (trace: Trace): number => (trace.waitMs > MAX_WAIT_MS ? 0 : trace.waitMs);
    if (options.wait !== false && !heldHere) await keepWatch(probes, { ...options, waitMs });

    const ofWhole = await describe(whole);
    const numberOf = (probe: ActivityProbe): number => probe.region.partition?.number ?? 0;
    const found = await allOf(
      partitions.map(async (probe) => ({ number: numberOf(probe), ...(await describe(probe)) })),
    );
    // The table itself, and the empty partitions that ZFS and boot loaders leave, say nothing about use.
    const telling = [
      ...(table && whole.traces.length === 0 ? [] : [ofWhole]),
      ...found.filter(({ content }) => content !== 'blank'),
    ];
    const { content, activity, owner, pool, poolGuid, note } = mostTelling(telling) ?? ofWhole;
    const result = { content, activity, owner, pool, poolGuid, note, partitions: table && found };
    if (!heldHere) return result;
    return { ...result, activity: 'active', owner: { node: nodeName() }, note: 'it is mounted or held on this node' };
  });
}

async function describe(probe: ActivityProbe): Promise<Finding> {
  const { region, traces } = probe;
  const findings = traces.map((trace): Finding => {
    const { format, owner, pool, poolGuid } = trace;
    const activity = probe.activityOf(trace);
    const note = activity === 'unknown' ? doubt(trace) : undefined;
    return { content: format, activity, owner, pool, poolGuid, note };
  });
  const finding = mostTelling(findings);
  // ext2 and ext3 have the same superblock.
  if (finding && (finding.content !== 'ext4' || finding.owner)) return finding;
  const signature = region.sizeBytes > 0 ? await readSignature(region) : undefined;
  if (finding || signature) return { activity: 'unknown', ...finding, content: signature?.type ?? 'ext4' };
  const { own, strayAt } = await readLabelAreas(region);
  return { content: own || strayAt !== undefined ? 'unknown' : 'blank', activity: 'unknown' };
}

function mostTelling<T extends Finding>(findings: readonly T[]): T | undefined {
  return findings.toSorted((a, b) => ACTIVITIES.indexOf(a.activity) - ACTIVITIES.indexOf(b.activity))[0];
}

function doubt({ format, use, title, damage, fingerprints, waitMs }: Trace): string {
  if (damage) return damage;
  if (use === 'checking') return 'e2fsck is running on it, or has crashed';
  if (use === 'taken' && format === 'sfex') return 'it is locked, and sfex does not record how often it beats';
  if (use === 'taken') return `${title} was not exported, and without multihost an idle owner gives no sign`;
  if (use === 'unmarked') return `${title} does not record whether it is in use`;
  if (fingerprints.includes(undefined)) return 'some of its labels cannot be read';
  return waitMs > MAX_WAIT_MS ? 'its heartbeat is too slow to wait for' : 'it is marked as in use, and was not watched';
}
