// This node's metrics: of the pools that it holds, and of what its controller sees. The names are promises.
import { open, rename, rm } from 'node:fs/promises';
import { codeOf, inContext, refusal } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { invalid } from '../base/values.ts';
import { localStatuses } from '../control/client.ts';
import { type ControllerState, runningController } from '../control/controller-state.ts';
import type { PoolStatus } from '../control/messages.ts';

const HOLDER_TIMEOUT_MS = 3000;
const STATES = [
  'importing',
  'online',
  'degraded',
  'suspended',
  'faulted',
  'exporting',
  'died',
  'unresponsive',
  'read-only',
];
const ALARM_KINDS = ['fenced', 'unmanaged', 'other-cluster'];

export async function collectMetrics(): Promise<string> {
  const held = await localStatuses(HOLDER_TIMEOUT_MS);
  const out = new Exposition();
  addPools(out, held);
  addOwners(out, held);
  addDevices(out, held);
  addController(out, runningController());
  return out.toString();
}

function addPools(out: Exposition, held: readonly PoolStatus[]): void {
  const add = out.over(held, ({ pool }) => ({ pool }));
  const states = held.flatMap(({ pool, state: now }) =>
    STATES.map((state) => [{ pool, state }, state === now] as const),
  );
  out.add('mmp_pool_state', 'The state of a pool on this node: 1 for the present one.', states);
  add('mmp_pool_lease_left_seconds', 'Time until the lease lapses.', (it) => seconds(it.leaseLeftMs));
  add('mmp_pool_interval_seconds', 'The heartbeat interval.', (it) => seconds(it.intervalMs));
  add('mmp_pool_beat_delay_seconds', 'How long recent beats took.', (it) => seconds(it.delayMs));
  add('mmp_pool_beats_total', 'Beats since the import.', (it) => it.seq);
  add('mmp_pool_suspensions_total', 'Lapsed leases since the import.', (it) => it.suspensions);
  add('mmp_pool_import_wait_seconds', 'How long the import had to wait.', (it) => seconds(it.waitedMs));
  add('mmp_pool_unclean', 'Whether the previous owner did not export.', (it) => it.unclean);
  add(
    'mmp_pool_writer_live',
    'Whether another node may be writing to a pool that is read here.',
    (it) => it.writer && it.writer.state !== 'none',
  );
  add('mmp_pool_late_writes', 'Whether a node may have written after it lost the pool.', (it) =>
    it.guid === undefined ? undefined : it.lateWriter !== undefined || it.lateWrites !== undefined,
  );
  add(
    'mmp_pool_reservation_on',
    'Whether the property reservation is on.',
    (it) => it.reservation && it.reservation.key !== undefined,
  );
  add(
    'mmp_pool_reservation_enforced',
    "Whether the storage refuses other nodes' writes.",
    (it) => it.reservation?.enforced,
  );
}

function addOwners(out: Exposition, held: readonly PoolStatus[]): void {
  const add = out.over(held, ({ pool }) => ({ pool }));
  add('mmp_pool_owners', 'How many owners a shared pool may have.', (it) => it.sharing?.owners);
  add('mmp_pool_exclusive', 'Whether this node has a shared pool alone.', (it) => it.sharing?.exclusive);
  add('mmp_pool_places_used', 'Owners that have a place.', (it) => it.sharing?.occupants.length);
  add(
    'mmp_pool_owners_silent',
    'Those of them that have stopped beating.',
    (it) => it.sharing?.occupants.filter(({ state }) => state === 'silent').length,
  );
  add('mmp_pool_places_unclean', 'Places that an owner lost without an export.', (it) => it.sharing?.unclean.length);
  add('mmp_pool_evicted_nodes', 'Nodes that may not import the pool.', (it) =>
    it.guid === undefined || it.writer ? undefined : (it.evicted?.length ?? 0),
  );
}

function addDevices(out: Exposition, held: readonly PoolStatus[]): void {
  const devices = held.flatMap((status) => status.devices.map((device) => ({ ...device, pool: status.pool })));
  // A missing member is shown under its former path, which another may have now. The GUID keeps them apart.
  const add = out.over(devices, ({ pool, path, guid }) => ({ pool, device: path, guid }));
  add('mmp_device_online', 'Whether the device takes heartbeats.', (it) => it.state === 'online');
  add(
    'mmp_device_reservation_enforced',
    "Whether the storage refuses other nodes' writes to its data.",
    (it) => it.reservation?.enforced,
  );
  add('mmp_device_needs_resync', 'Whether its data is out of date.', (it) => it.needsResync !== undefined);
  add('mmp_device_reads_total', 'Heartbeat reads.', (it) => it.reads);
  add('mmp_device_writes_total', 'Heartbeat writes.', (it) => it.writes);
  add('mmp_device_read_errors_total', 'Failed heartbeat reads.', (it) => it.readErrors);
  add('mmp_device_write_errors_total', 'Failed heartbeat writes.', (it) => it.writeErrors);
  add('mmp_device_label_errors_total', 'Damaged labels that were mended.', (it) => it.labelErrors);
  add('mmp_device_read_latency_seconds', "The latest beat's read.", (it) => seconds(it.readLatencyMs));
  add('mmp_device_write_latency_seconds', "The latest beat's write.", (it) => seconds(it.writeLatencyMs));
}

function addController(out: Exposition, state: ControllerState | undefined): void {
  const single = (name: string, help: string, value: Value): void => out.add(name, help, [[{}, value]]);
  single('mmp_controller_up', 'Whether a controller runs on this node.', state !== undefined);
  if (!state) return;
  single('mmp_controller_cluster_readable', 'Whether it can read Pacemaker.', state.clusterProblem === undefined);
  single('mmp_controller_alarms_total', 'Alarms that it has raised.', state.alarmsRaised);
  single('mmp_controller_fences_total', 'Fences that it has asked for.', state.fencesRequested);

  const add = out.over(state.pools, ({ pool }) => ({ pool }));
  add('mmp_standby_ready', 'Whether this node could import the pool.', (it) => it.importable);
  add('mmp_standby_devices_seen', 'Members that the watch can read.', (it) => it.devicesSeen);
  add('mmp_standby_devices_wanted', 'Members that an import would claim.', (it) => it.devicesWanted);
  add('mmp_standby_quiet_seconds', 'Time since the disks last changed.', (it) => seconds(it.quietMs));
  add('mmp_standby_places_free', 'Places of a shared pool that need no wait.', (it) => it.sharing?.free);
  const alarms = state.pools.flatMap(({ pool }) =>
    ALARM_KINDS.map(
      (kind) => [{ pool, kind }, state.alarms.some((it) => it.pool === pool && it.kind === kind)] as const,
    ),
  );
  out.add('mmp_alarm', 'Whether an intruder is beating on the pool.', alarms);
}

function seconds(durationMs: number | undefined): number | undefined {
  return durationMs === undefined ? undefined : Math.round(durationMs * 1000) / 1e6;
}

type Labels = Readonly<Record<string, string>>;

type Value = number | boolean | undefined;
type AddFamily<T> = (name: string, help: string, value: (item: T) => Value) => void;

/** Prometheus's text format. */
class Exposition {
  private readonly lines: string[] = [];

  /** Adds a family. One whose name ends in `_total` is a counter. Samples without a value are left out. */
  add(name: string, help: string, samples: readonly (readonly [Labels, Value])[]): void {
    const present = samples.filter(([, value]) => value !== undefined);
    if (present.length === 0) return;
    this.lines.push(`# HELP ${name} ${help}`, `# TYPE ${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}`);
    for (const [labels, value] of present) this.lines.push(`${name}${labelText(labels)} ${Number(value)}`);
  }

  /** For families that have one sample for each of `items`. */
  over<T>(items: readonly T[], labelsOf: (item: T) => Labels): AddFamily<T> {
    return (name, help, value) => {
      const samples = items.map((item) => [labelsOf(item), value(item)] as const);
      this.add(name, help, samples);
    };
  }

  toString(): string {
    return this.lines.map((line) => `${line}\n`).join('');
  }
}

function labelText(labels: Labels): string {
  const pairs = Object.entries(labels).map(
    ([name, value]) => `${name}="${printable(value).replace(/[\\"]/g, '\\$&')}"`,
  );
  return pairs.length > 0 ? `{${pairs.join()}}` : '';
}

/** The node exporter's textfile collector reads nothing else, and a slip of the hand cannot replace some other file. */
export function parseMetricsFile(name: string, text: string): string {
  if (text.startsWith('/') && text.endsWith('.prom')) return text;
  throw invalid(name, 'an absolute path that ends in .prom', text);
}

/** Replaces the file in one step. The collector passes over the draft, whose name does not end in .prom. */
export async function writeMetrics(path: string): Promise<void> {
  const text = await collectMetrics();
  const draft = `${path}.${process.pid}`;
  try {
    // The folder often belongs to the exporter's user, so a link that is found there is not followed.
    await rm(draft, { force: true });
    const file = await open(draft, 'wx');
    await Promise.all([file.writeFile(text), file.chmod(0o644)]).finally(() => file.close());
    await rename(draft, path);
  } catch (error) {
    await Promise.allSettled([rm(draft, { force: true })]);
    const cause = codeOf(error) === 'ENOENT' ? refusal('its folder does not exist') : error;
    throw inContext(`cannot write ${path}`, cause);
  }
}

/** Keeps one file current, and leaves none behind when its path changes. */
export class MetricsFile {
  private path: string | undefined;

  async update(path: string | undefined): Promise<void> {
    const former = this.path;
    this.path = path;
    if (former !== undefined && former !== path) await rm(former, { force: true });
    if (path !== undefined) await writeMetrics(path);
  }
}
