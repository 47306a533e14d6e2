// The flags that `import` and `run` share.
import type { Command } from 'commander';
import { MmpError } from '../errors.ts';
import { DEFAULT_TUNABLES, type ImportRequest } from '../holder/messages.ts';
import * as values from '../values.ts';

export interface ImportFlags {
  readonly device?: string[];
  readonly failmode?: string;
  readonly interval?: string;
  readonly gate?: string;
  readonly suspendTimeout?: string;
  readonly watchdog?: string;
  readonly onGateFailure?: string;
  readonly ownerWait?: string;
  readonly timeout?: string;
  readonly guid?: string;
  readonly missingOk?: boolean;
}

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function withImportFlags(command: Command): Command {
  return command
    .option('-d, --device <path>', 'where to look: a device, an image file, a folder or a glob (repeats)', collect)
    .option('--failmode <mode>', 'after a fault: continue (default), wait or panic')
    .option('--interval <ms>', "the heartbeat interval (default: the pool's)")
    .option('--gate <kind>', 'what stops writes: auto (default), dm, fs or none')
    .option('--suspend-timeout <seconds>', 'how long a suspension may last; 0 is for ever (default: 60)')
    .option('--watchdog <device>', 'reset this node if the gate cannot be closed')
    .option('--on-gate-failure <action>', 'if the gate does not close in time: report (default) or panic')
    .option('--owner-wait <seconds>', 'keep watching a live owner for this long, in case it lets go')
    .option('--timeout <seconds>', 'give up if the import cannot finish within this')
    .option('--guid <guid>', 'pick one of several pools with this name')
    .option('--missing-ok', 'go on without a quorum; a node that sees only the missing devices is not noticed');
}

export function importRequest(name: string, flags: ImportFlags): ImportRequest {
  const pool = values.parsePoolName(name);
  const given = <T>(text: string | undefined, parse: (text: string) => T): T | undefined =>
    text === undefined ? undefined : parse(text);
  const duration = (flag: string, text: string | undefined): number | undefined =>
    given(text, (it) => values.parseDuration(flag, it, 's'));
  const choice = <T extends string>(flag: string, text: string | undefined, choices: readonly T[]): T | undefined =>
    given(text, (it) => values.parseChoice(flag, it, choices));

  const request: ImportRequest = {
    pool,
    devices: flags.device ?? [],
    failmode: choice('--failmode', flags.failmode, values.FAILMODES) ?? DEFAULT_TUNABLES.failmode,
    intervalMs: given(flags.interval, (text) => values.parseInterval('--interval', text)),
    gate: choice('--gate', flags.gate, values.GATE_CHOICES) ?? 'auto',
    suspendTimeoutMs: duration('--suspend-timeout', flags.suspendTimeout) ?? DEFAULT_TUNABLES.suspendTimeoutMs,
    watchdog: flags.watchdog,
    onGateFailure:
      choice('--on-gate-failure', flags.onGateFailure, ['report', 'panic']) ?? DEFAULT_TUNABLES.onGateFailure,
    ownerWaitMs: duration('--owner-wait', flags.ownerWait),
    timeoutMs: duration('--timeout', flags.timeout),
    guid: given(flags.guid, (text) => parseGuid('--guid', text)),
    missingOk: flags.missingOk,
  };
  if (request.devices.length === 0 || request.devices.includes('')) {
    throw new MmpError('usage', `cannot import ${pool}: say where its devices are, with -d PATH.`);
  }
  return request;
}

function parseGuid(name: string, text: string): string {
  const guid = text.trim().toLowerCase().replace(/^0x/, '');
  if (!/^[0-9a-f]{16}$/.test(guid)) throw values.invalid(name, '16 hex digits, as mmpctl inspect shows', text);
  return guid;
}
