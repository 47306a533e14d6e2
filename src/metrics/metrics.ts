// This node's metrics: of the pools that it holds, and of what its controller sees. The names are promises.
import { type ControllerState, runningController, type WatchedPool } from '../controller/state.ts';
import { localPools, poolStatus } from '../holder/client.ts';
import type { DeviceStatus, PoolStatus } from '../holder/messages.ts';
import { Exposition } from './exposition.ts';

type Value = number | boolean | undefined;

const HOLDER_TIMEOUT_MS = 3000;
const STATES = ['importing', 'online', 'degraded', 'suspended', 'faulted', 'exporting', 'died', 'unresponsive'];
const ALARM_KINDS = ['fenced', 'unmanaged', 'other-cluster'];

export async function collectMetrics(): Promise<string> {
  const statuses = await Promise.all(localPools().map((pool) => poolStatus(pool, HOLDER_TIMEOUT_MS)));
  const held = statuses.filter(({ state }) => state !== 'exported');
  const out = new Exposition();
  addPools(out, held);
  addDevices(out, held);
  addController(out, runningController());
  return out.toString();
}

function addPools(out: Exposition, held: readonly PoolStatus[]): void {
  const add = (name: string, help: string, value: (status: PoolStatus) => Value): void =>
    out.add(
      name,
      help,
      held.map((status) => [{ pool: status.pool }, value(status)]),
    );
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
}

function addDevices(out: Exposition, held: readonly PoolStatus[]): void {
  const devices = held.flatMap(({ pool, devices }) => devices.map((device) => ({ pool, device })));
  // A missing member is shown under its former path, which another may have now. The GUID keeps them apart.
  const add = (name: string, help: string, value: (device: DeviceStatus) => Value): void =>
    out.add(
      name,
      help,
      devices.map(({ pool, device }) => [{ pool, device: device.path, guid: device.guid }, value(device)]),
    );
  add('mmp_device_online', 'Whether the device takes heartbeats.', (it) => it.state === 'online');
  add('mmp_device_reads_total', 'Heartbeat reads.', (it) => it.reads);
  add('mmp_device_writes_total', 'Heartbeat writes.', (it) => it.writes);
  add('mmp_device_read_errors_total', 'Failed heartbeat reads.', (it) => it.readErrors);
  add('mmp_device_write_errors_total', 'Failed heartbeat writes.', (it) => it.writeErrors);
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

  const add = (name: string, help: string, value: (watched: WatchedPool) => Value): void =>
    out.add(
      name,
      help,
      state.pools.map((watched) => [{ pool: watched.pool }, value(watched)]),
    );
  add('mmp_standby_ready', 'Whether this node could import the pool.', (it) => it.importable);
  add('mmp_standby_devices_seen', 'Members that the watch can read.', (it) => it.devicesSeen);
  add('mmp_standby_devices_wanted', 'Members that an import would claim.', (it) => it.devicesWanted);
  add('mmp_standby_quiet_seconds', 'Time since the disks last changed.', (it) => seconds(it.quietMs));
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
