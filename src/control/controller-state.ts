// The files by which the controller's daemon and its agent talk. On monitor's path: keep it light.
import { join } from 'node:path';
import { codeOf } from '../base/errors.ts';
import { bootId } from '../linux/boot-id.ts';
import { replaceFileSync, readIfPresent } from '../linux/files.ts';
import { monotonicMs } from '../linux/monotonic-clock.ts';
import { poolDir } from '../linux/paths.ts';
import { isRunning } from '../linux/processes.ts';
import type { MmpBlock } from '../protocol/ports.ts';
import type { Occupant } from '../protocol/sharing/occupancy.ts';
import type { ImportNeeds } from '../settings/request.ts';
import type { HolderRecord } from './holder-record.ts';
import { parseObject } from './lines.ts';

/** Its folder lies among the pools', under a name that no pool can have. */
export const CONTROLLER_FOLDER = '.controller';

/** The daemon saves its state every second. */
const MAX_STATE_AGE_MS = 30_000;

export interface ControllerSettings {
  /** This node, as the cluster names it. */
  readonly node: string;
  readonly onIntruder: 'alarm' | 'fence';
  readonly fenceLimit: number;
  readonly metricsFile?: string;
}

export interface Alarm {
  readonly pool: string;
  /** `fenced`: it beats after a fence that was reported as done. `unmanaged`: Pacemaker did not start it. */
  readonly kind: 'fenced' | 'unmanaged' | 'other-cluster';
  /** As the disks have them: untrusted text. */
  readonly node: string;
  readonly cluster: string;
  readonly message: string;
  readonly sinceWallMs: number;
  /** What on_intruder=fence is doing about it, or why nothing. */
  readonly response?: string;
}

export interface WatchedPool extends Readiness {
  readonly pool: string;
  readonly resource: string;
  readonly query?: ImportNeeds;
}

export interface ControllerState {
  readonly process: HolderRecord;
  /** On CLOCK_MONOTONIC, which all processes of a boot share. */
  readonly savedAtMs: number;
  /** Why Pacemaker cannot be read. */
  readonly clusterProblem?: string;
  /** As Pacemaker has just told it, so that a start need not ask. */
  readonly clusterName?: string;
  readonly pools: readonly WatchedPool[];
  readonly alarms: readonly Alarm[];
  /** Kept so that an alarm which comes and goes between two monitors is still shown. */
  readonly lastEnded?: { readonly alarm: Alarm; readonly atMs: number };
  readonly alarmsRaised: number;
  readonly fencesRequested: number;
  /** The node attributes that it may have set. */
  readonly attributes: readonly string[];
}

export type ControllerHealth =
  { readonly kind: 'stopped' } | { readonly kind: 'running' | 'stuck' | 'died'; readonly state: ControllerState };

export function controllerHealth(): ControllerHealth {
  const state = load('state') as ControllerState | undefined;
  if (state?.process?.bootId !== bootId()) return { kind: 'stopped' };
  if (!isRunning(state.process)) return { kind: 'died', state };
  return { kind: monotonicMs() - state.savedAtMs > MAX_STATE_AGE_MS ? 'stuck' : 'running', state };
}

/** For those who only show it: nothing, also to a user who may not look. */
export function runningController(): ControllerState | undefined {
  try {
    const health = controllerHealth();
    return health.kind === 'running' ? health.state : undefined;
  } catch (error) {
    if (codeOf(error) === 'EACCES') return undefined;
    throw error;
  }
}

export function saveState(state: Omit<ControllerState, 'savedAtMs'>): void {
  save('state', { ...state, savedAtMs: monotonicMs() });
}

export function saveSettings(settings: ControllerSettings): void {
  save('settings', settings);
}

export function loadSettings(): ControllerSettings | undefined {
  return load('settings') as ControllerSettings | undefined;
}

function save(name: string, value: object): void {
  replaceFileSync(pathOf(name), JSON.stringify(value));
}

function load(name: string): object | undefined {
  return parseObject(readIfPresent(pathOf(name)) ?? '');
}

function pathOf(name: string): string {
  return join(poolDir(CONTROLLER_FOLDER), `${name}.json`);
}

export type Owner = Pick<MmpBlock, 'node' | 'cluster' | 'openId' | 'seq' | 'intervalMs'>;

export interface Readiness {
  /**
   * `active`: beats are arriving. `quiet`: none lately, and an import would still have to wait. `idle`: the wait is
   * over. `clean`: exported. `local`: this node holds it, and only a shared one is watched.
   */
  readonly activity: 'active' | 'quiet' | 'idle' | 'clean' | 'local' | 'unknown';
  /** Whether this node sees enough of the pool to import it. Absent until the first look. */
  readonly importable?: boolean;
  /** Why it is not importable. */
  readonly reason?: string;
  /** The present or the last one. */
  readonly owner?: Owner;
  readonly devicesSeen?: number;
  readonly devicesWanted?: number;
  /** For how long no device has changed. */
  readonly quietMs?: number;
  /** How much longer an import that began now would have to watch. */
  readonly waitLeftMs?: number;
  /** Only of a pool that may have several owners. `owner` is then the one that wrote last. */
  readonly sharing?: SharedReadiness;
  /** The nodes that may not import it, if there are any. */
  readonly evicted?: readonly string[];
}

export interface SharedReadiness {
  /** How many it may have. */
  readonly owners: number;
  /** Whether one node has it alone, or had when it stopped. */
  readonly exclusive: boolean;
  /** The places that an import could take without a wait. */
  readonly free: number;
  readonly occupants: readonly Occupant[];
}
