// The parameters of ocf:mmp:pool, as the agent gets them and as others read them from the cluster's configuration.
import { MmpError } from '../base/errors.ts';
import {
  FAILMODES,
  GATE_CHOICES,
  invalid,
  isPoolName,
  parseBoolean,
  parseDuration,
  parsePoolName,
} from '../base/values.ts';
import { DEVICE_GRACE_MS, MAX_INTERVAL_MS, MIN_INTERVAL_MS } from '../protocol/timing.ts';
import { type Given, oneOf, type ParameterTable, readParameters, type Values } from './parameters.ts';
import { DEFAULT_TUNABLES, type Tunables } from './request.ts';

export const DEFAULT_GATE = 'auto';

export const POOL_PARAMETERS = {
  pool: {
    summary: 'Name of the pool',
    description: 'The name that was given to `mmpctl create` or `mmpctl adopt`.',
    required: true,
    uniqueGroup: 'pool',
    parse: (_name, text) => parsePoolName(text),
  },
  devices: {
    summary: "Where to look for the pool's disks",
    description:
      'Absolute paths of devices, image files, folders or globs, with blanks, commas or line breaks between them. ' +
      "Put quotes around a path that holds a blank or a comma. The pool's disks are recognised by the labels on " +
      'them, so the order does not matter and other disks are passed over. A change applies from the next start.',
    required: true,
    reloadable: true,
    parse: parseDeviceList,
  },
  failmode: {
    summary: 'What happens to I/O once this node has lost the pool',
    description:
      'A node has lost the pool when it sees another owner on the disks, or when a stall outlasts ' +
      '`suspend_timeout`. With `continue`, its writes fail and Pacemaker recovers the pool. With `wait`, all I/O is ' +
      'held until an operator steps in. That needs the `dm` gate, `on-fail=block` or `ignore` on the operations ' +
      '`monitor` and `asyncmon`, and `on-fail=block` on the `stop` of whatever uses the pool. With `panic`, the ' +
      'kernel crashes, so the node is fenced and the pool fails over.',
    default: DEFAULT_TUNABLES.failmode,
    reloadable: true,
    ...oneOf(FAILMODES),
  },
  heartbeat_interval: {
    summary: 'Time between heartbeats',
    description:
      'It may be from 100ms to 10min, and a bare number is in milliseconds. The node that has the pool rides out a ' +
      'storage stall of two intervals. After a crash, the next node waits a little over four intervals before it ' +
      "takes over. The default is the interval that is stored on the pool's disks.",
    reloadable: true,
    parse: parseInterval,
  },
  gate: {
    summary: 'What stops the writes of a node that has lost the pool',
    description:
      "The gate is the device through which the pool's data is used. The `dm` gate uses device-mapper, and can hold " +
      'I/O during a stall and let it go on afterwards. The `fs` gate shuts down ext4 and XFS instead, which cannot ' +
      'be undone. `auto` takes `dm` if the node has it and otherwise `fs`, and never `none`. With `none`, a second ' +
      'node is still refused and a fault is still reported, but nothing stops the writes of a node that has lost ' +
      'the pool.',
    default: DEFAULT_GATE,
    ...oneOf(GATE_CHOICES),
  },
  suspend_timeout: {
    summary: 'How long a storage stall may last',
    description:
      'When no heartbeat has reached the disks for three intervals, the pool is suspended: it holds its I/O, and ' +
      'resumes when the disks are back. If the suspension lasts longer than this, the pool counts as lost and the ' +
      'failmode applies. A bare number is in seconds. `0` or `infinity` waits for ever.',
    default: `${DEFAULT_TUNABLES.suspendTimeoutMs / 1000}s`,
    reloadable: true,
    parse: (name, text) => (/^\+?infinity$/i.test(text) ? 0 : parseDuration(name, text, 's')),
  },
  watchdog: {
    summary: 'Watchdog device',
    description:
      'A device such as `/dev/watchdog`. It resets the node if the heartbeats have stopped for three intervals and ' +
      'the gate has not closed, as when the processes that would close it are frozen. `true` means `/dev/watchdog`. ' +
      'Several pools can share one device, but they cannot share it with sbd.',
    default: 'false',
    parse: parseWatchdog,
  },
  owner_wait: {
    summary: 'How long start waits for another node to give the pool up',
    description:
      'By default, start fails as soon as it sees a heartbeat of another node. With this parameter it keeps ' +
      'watching, in case that node lets go. A bare number is in seconds. The wait is cut short to fit the time-out ' +
      'of start.',
    default: '0s',
    reloadable: true,
    parse: (name, text) => parseDuration(name, text, 's'),
  },
  device_wait: {
    summary: 'How long start waits for disks that are late',
    description:
      'By default start waits for the disks of the pool for as long as its time-out allows. Once it has enough of ' +
      `them, it waits ${DEVICE_GRACE_MS / 1000} s more for the others, and then goes on without them. A bare number is in seconds. ` +
      'With `0`, a node that does not see the disks fails at once.',
    reloadable: true,
    parse: (name, text) => parseDuration(name, text, 's'),
  },
  on_gate_failure: {
    summary: 'What to do if the gate cannot be closed in time',
    description:
      'A gate that has not closed may still let writes reach the disks. With `report`, that is logged and the ' +
      'resource fails, unless the only cause is a stalled disk, after which the pool can still resume. With ' +
      '`panic`, the kernel crashes.',
    default: DEFAULT_TUNABLES.onGateFailure,
    reloadable: true,
    ...oneOf(['report', 'panic'] as const),
  },
  read_only: {
    summary: 'Only read the pool',
    description:
      'The data appears read-only, nothing is written to the disks, and the pool stays free for a writer on another ' +
      'node. So the data may change while it is read. Such a resource may be a clone. Keep it off the node that writes.',
    default: 'false',
    parse: parseBoolean,
  },
  guid: {
    summary: 'Unique id of the pool',
    description:
      'It is needed only if several pools have the same name, and picks one of them. `mmpctl inspect` shows it.',
    parse: parseGuid,
  },
} as const satisfies ParameterTable;

/** Durations are in milliseconds. */
export type PoolParameters = Given<typeof POOL_PARAMETERS>;

/** Looks at nothing but the values, so it gives the same answer on every node. */
export function parsePoolParameters(values: Values): PoolParameters {
  const parameters = readParameters(POOL_PARAMETERS, values);
  if (parameters.gate === 'fs' && parameters.failmode === 'wait') {
    throw new MmpError('usage', 'gate=fs cannot hold I/O, which failmode=wait needs. Use gate=dm or another failmode.');
  }
  return parameters;
}

/** The pool's name alone, for the actions that must work whatever else is wrong. Undefined if it is no name. */
export function poolNameOf(values: Values): string | undefined {
  const name = values.pool?.trim() ?? '';
  return isPoolName(name) ? name : undefined;
}

/** For the same actions. A value that is wrong has failed every start. */
export function wantsReadOnly(values: Values): boolean {
  return /^(true|yes|y|on|1)$/i.test(values.read_only?.trim() ?? '');
}

/** What the parameters set, and for the rest what `base` has. */
export function tunablesOf(parameters: Partial<PoolParameters>, base: Partial<Tunables> = {}): Tunables {
  return {
    failmode: parameters.failmode ?? base.failmode ?? DEFAULT_TUNABLES.failmode,
    intervalMs: parameters.heartbeat_interval ?? base.intervalMs,
    suspendTimeoutMs: parameters.suspend_timeout ?? base.suspendTimeoutMs ?? DEFAULT_TUNABLES.suspendTimeoutMs,
    onGateFailure: parameters.on_gate_failure ?? base.onGateFailure ?? DEFAULT_TUNABLES.onGateFailure,
  };
}

function parseWatchdog(name: string, text: string): string | false {
  if (text.startsWith('/')) return text;
  if (/^(true|yes|y|on|1)$/i.test(text)) return '/dev/watchdog';
  if (/^(false|no|n|off|0|none)$/i.test(text)) return false;
  throw invalid(name, 'a device such as /dev/watchdog, true or false', text);
}

function parseGuid(name: string, text: string): string {
  const guid = text.toLowerCase().replace(/^0x/, '');
  if (/^[0-9a-f]{16}$/.test(guid)) return guid;
  throw invalid(name, '16 hex digits, as mmpctl inspect shows', text);
}

// A path is made of quoted text, glob braces, and characters that do not separate. The comma in `sd{a,b}` stays.
const PATH = /(?:"[^"]*"|'[^']*'|\{[^{}\s]*\}|[^\s,"'])+/g;
const QUOTED = /"([^"]*)"|'([^']*)'/g;

/** Paths with blanks, commas or line breaks between them. */
function parseDeviceList(name: string, text: string): readonly string[] {
  if (/["']/.test(text.replace(PATH, ''))) throw invalid(name, 'a list in which every quote is closed', text);
  const paths = (text.match(PATH) ?? []).map((path) => path.replace(QUOTED, '$1$2'));
  // Pacemaker's working directory is no place that a relative path could mean.
  const relative = paths.find((path) => !path.startsWith('/'));
  if (paths.length === 0 || relative !== undefined) throw invalid(name, 'a list of absolute paths', relative ?? text);
  return [...new Set(paths)];
}

export function parseInterval(name: string, text: string): number {
  const intervalMs = parseDuration(name, text, 'ms');
  if (intervalMs >= MIN_INTERVAL_MS && intervalMs <= MAX_INTERVAL_MS) return intervalMs;
  throw invalid(name, 'from 100 ms to 10 min (a bare number is in ms)', text);
}
