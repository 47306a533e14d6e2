// The one way to call a cluster tool: an argument list, a time limit, and an error that names the cause.
import { execa } from 'execa';
import { MmpError } from '../errors.ts';
import { printable } from '../text.ts';

const DEFAULT_TIMEOUT_MS = 10_000;
// The tools live in sbin, which the PATH of cron, of a user or of an empty environment lacks.
const SYSTEM_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

export interface ToolOptions {
  readonly timeoutMs?: number;
  readonly input?: string;
  readonly signal?: AbortSignal;
  /** Exit codes besides 0 that are an answer, not a failure. */
  readonly accept?: readonly number[];
}

export interface ToolResult {
  readonly exitCode: number;
  readonly stdout: string;
}

/** Rejects as `not-installed`, `timeout`, `cancelled` or `failed`. */
export async function runTool(tool: string, args: readonly string[], options: ToolOptions = {}): Promise<ToolResult> {
  const { timeoutMs = DEFAULT_TIMEOUT_MS, input, signal, accept = [] } = options;
  const result = await execa(tool, args, {
    env: { PATH: [process.env.PATH, SYSTEM_PATH].filter(Boolean).join(':'), LC_ALL: 'C' },
    ...(input === undefined ? { stdin: 'ignore' } : { input }),
    timeout: Math.max(1, timeoutMs),
    cancelSignal: signal,
    killSignal: 'SIGKILL',
    reject: false,
  });
  const { exitCode, stdout, stderr } = result;
  if (result.timedOut) throw new MmpError('timeout', `${tool} gave no answer within ${timeoutMs / 1000} s`);
  if (result.isCanceled) throw new MmpError('cancelled', `${tool} was cancelled`);
  if (result.code === 'ENOENT') {
    throw new MmpError('not-installed', `${tool} is not installed. It comes with Pacemaker and Corosync.`);
  }
  if (exitCode === undefined) throw new MmpError('failed', printable(result.shortMessage ?? `${tool} did not finish`));
  if (exitCode === 0 || accept.includes(exitCode)) return { exitCode, stdout };
  throw new MmpError('failed', `${tool} exited with ${exitCode}${complaint(stderr || stdout)}`);
}

function complaint(output: string): string {
  const text = output.trim().replace(/\s+/g, ' ');
  return text && `: ${printable(text.slice(0, 300))}`;
}
