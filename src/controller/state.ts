// The files by which the controller's daemon and its agent talk. On monitor's path: keep it light.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bootId } from '../boot-id.ts';
import type { PoolQuery } from '../devices/discover.ts';
import { codeOf } from '../errors.ts';
import { parseObject } from '../holder/lines.ts';
import { type HolderRecord, isRunning } from '../holder/record.ts';
import { poolDir } from '../paths.ts';
import type { Outlook } from '../standby/outlook.ts';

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

export interface WatchedPool extends Outlook {
  readonly pool: string;
  readonly resource: string;
  readonly query?: PoolQuery;
}

export interface ControllerState {
  readonly process: HolderRecord;
  /** On CLOCK_MONOTONIC, which all processes of a boot share. */
  readonly savedAtMs: number;
  /** Why Pacemaker cannot be read. */
  readonly clusterProblem?: string;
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

export function monotonicMs(): number {
  return Number(process.hrtime.bigint() / 1_000_000n);
}

function save(name: string, value: object): void {
  const path = pathOf(name);
  writeFileSync(`${path}~${process.pid}`, JSON.stringify(value));
  renameSync(`${path}~${process.pid}`, path);
}

function load(name: string): object | undefined {
  try {
    return parseObject(readFileSync(pathOf(name), 'utf8'));
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

function pathOf(name: string): string {
  return join(poolDir(CONTROLLER_FOLDER), `${name}.json`);
}
