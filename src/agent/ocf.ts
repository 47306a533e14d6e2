// How Pacemaker calls a resource agent, and how the agent answers. On monitor's path: keep it light.
import { writeSync } from 'node:fs';
import { codeOf, type Failure, failureOf, messageOf } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import type { ParameterTable, Values } from '../settings/parameters.ts';
import { exitReason } from './exit-reason.ts';

export const OCF = {
  success: 0,
  error: 1,
  /** The parameters do not work on this node. Pacemaker tries another. */
  badOnThisNode: 2,
  unimplemented: 3,
  permission: 4,
  notInstalled: 5,
  /** Pacemaker stops the resource on every node. Only for parameters that no node could accept. */
  badEverywhere: 6,
  notRunning: 7,
  /** Only monitor may return this. */
  degraded: 190,
} as const;

export interface Outcome {
  readonly code: (typeof OCF)[keyof typeof OCF];
  /** Shown by crm_mon. */
  readonly reason?: string;
}

export const SUCCESS: Outcome = { code: OCF.success };

export interface Call {
  /** The resource's parameters as text, without Pacemaker's own. */
  readonly values: Readonly<Record<string, string>>;
  /** The resource's id, whoever the caller is, and without the number of a clone's instance. Empty if it gives none. */
  readonly instance: string;
  /** Absent unless the cluster itself runs the action: `crm_resource --force-start` names no node. */
  readonly resource?: { readonly id: string; readonly node: string };
  /** Set for an instance of a clone. */
  readonly clone?: 'anonymous' | 'unique';
  /** Whether any part of Pacemaker is the caller. */
  readonly fromPacemaker: boolean;
  /** Whether this is a recurring monitor of a resource that Pacemaker believes to be running here. */
  readonly expectsRunning: boolean;
  /** Whether this is a one-off monitor, by which Pacemaker finds out what runs. */
  readonly isProbe: boolean;
  readonly checkLevel: number;
  readonly timeoutMs?: number;
  /** What the launcher has used of it. */
  readonly spentMs: number;
}

export type Action = (call: Call) => Outcome | Promise<Outcome>;

const PREFIX = 'OCF_RESKEY_';
const NOT_OURS = /^(CRM_meta_|crm_feature_set$|trace_|depth$|OCF_CHECK_LEVEL$)/;
const MAX_RESERVE_MS = 2000;

// Whatever goes wrong in an action is this node's trouble until proved otherwise, so nothing maps to `badEverywhere`.
const CODE_OF_FAILURE: Record<Failure, Outcome['code']> = {
  usage: OCF.badOnThisNode,
  'not-installed': OCF.notInstalled,
  permission: OCF.permission,
  busy: OCF.error,
  timeout: OCF.error,
  cancelled: OCF.error,
  failed: OCF.error,
};

/** An agent's main function: runs the action that the command line names, and exits with its code. */
export async function runAgent(actions: Readonly<Record<string, Action>>): Promise<never> {
  const [name, call] = [process.argv[2] ?? '', readCall(process.env)];
  const { code, reason } = await Promise.race([perform(actions, name, call), outOfTime(name, call)]);
  if (reason !== undefined) {
    const short = exitReason(reason);
    if (short !== reason) say(reason);
    say(`ocf-exit-reason:${short}`);
  }
  process.exit(code);
}

async function perform(actions: Readonly<Record<string, Action>>, name: string, call: Call): Promise<Outcome> {
  const action = Object.hasOwn(actions, name) ? actions[name] : undefined;
  if (action === undefined) {
    return { code: OCF.unimplemented, reason: `there is no action "${name}". The action "help" lists them.` };
  }
  try {
    return await action(call);
  } catch (error) {
    return { code: CODE_OF_FAILURE[failureOf(error)], reason: messageOf(error) };
  }
}

/** The last resort, for an action that overruns `timeLeftMs`. */
function outOfTime(name: string, call: Call): Promise<Outcome> {
  return new Promise((resolve) => {
    if (call.timeoutMs === undefined) return;
    const reason = `${name} did not finish within its time-out of ${call.timeoutMs / 1000} s`;
    setTimeout(resolve, timeLeftMs(call, 1 / 4), { code: OCF.error, reason });
  });
}

export function readCall(env: NodeJS.ProcessEnv): Call {
  const meta = (name: string): string | undefined => env[`${PREFIX}CRM_meta_${name}`];
  const values = Object.entries(env)
    .filter(([name]) => name.startsWith(PREFIX))
    .map(([name, value = '']) => [name.slice(PREFIX.length), value] as const)
    .filter(([name]) => !NOT_OURS.test(name));
  // The number of an anonymous instance may differ from one action to the next.
  const id = env.OCF_RESOURCE_INSTANCE?.replace(/:\d+$/, '');
  const [node, timeoutMs] = [meta('on_node'), Number(meta('timeout'))];
  const isUnique = /^(true|yes|y|on|1)$/i.test(meta('globally_unique') ?? '');
  // Where a depth ends up depends on the tool that configured it.
  const levels = [env.OCF_CHECK_LEVEL, env[`${PREFIX}OCF_CHECK_LEVEL`], env[`${PREFIX}depth`], meta('depth')];
  return {
    values: Object.fromEntries(values),
    instance: id ?? '',
    resource: id && node ? { id, node } : undefined,
    clone: meta('clone_max') === undefined ? undefined : isUnique ? 'unique' : 'anonymous',
    fromPacemaker: env[`${PREFIX}crm_feature_set`] !== undefined,
    expectsRunning: Number(meta('interval')) > 0 && meta('role') !== 'Stopped',
    isProbe: !(Number(meta('interval')) > 0),
    checkLevel: Math.max(...levels.map((level) => Number(level) || 0)),
    timeoutMs: timeoutMs > 0 ? Math.min(timeoutMs, 2 ** 31 - 1) : undefined,
    spentMs: Number(env.MMP_SPENT_MS) || 0,
  };
}

/** What is left of the operation's time-out, less a reserve: an agent that Pacemaker kills cannot give a reason. */
export function timeLeftMs({ timeoutMs, spentMs }: Call, shareOfReserve = 1): number | undefined {
  if (timeoutMs === undefined) return undefined;
  const reserveMs = shareOfReserve * Math.min(timeoutMs / 10, MAX_RESERVE_MS);
  return Math.max(1, Math.floor(timeoutMs - reserveMs - spentMs - process.uptime() * 1000));
}

/** Writes a line that Pacemaker logs. */
export function say(line: string): void {
  try {
    writeSync(2, `${line}\n`);
  } catch (error) {
    // A reader that went away must not turn a good stop into a failed one.
    if (codeOf(error) === undefined) throw error;
  }
}

/** Makes an action of one that needs parsed parameters. Bad ones are bad on every node, and the code says so. */
export function withParameters<T>(
  parse: (values: Values) => T,
  action: (parameters: T, call: Call) => Outcome | Promise<Outcome>,
): Action {
  return (call) => {
    let parameters: T;
    try {
      parameters = parse(call.values);
    } catch (error) {
      return { code: OCF.badEverywhere, reason: messageOf(error) };
    }
    return action(parameters, call);
  };
}

/** Only a warning, since a node that is not upgraded yet must still run a resource that sets a newer parameter. */
export function warnOfUnknown(table: ParameterTable, values: Values): void {
  for (const name of Object.keys(values).filter((name) => !Object.hasOwn(table, name))) {
    say(`ignoring the unknown parameter "${printable(name)}". There are: ${Object.keys(table).join(', ')}.`);
  }
}
