// The one way to call another program: an argument list, a time limit, and an error that names the cause.
// It does without execa, because it is on the path of the agent's stop, which has to load fast.
import { type ChildProcess, spawn } from 'node:child_process';
import { codeOf, MmpError } from '../base/errors.ts';
import { printable } from '../base/text.ts';

// The tools live in sbin, which the PATH of cron, of a user or of an empty environment lacks.
const SYSTEM_PATH = '/usr/sbin:/usr/bin:/sbin:/bin';

export interface ToolOptions {
  readonly timeoutMs?: number;
  readonly input?: string;
  readonly signal?: AbortSignal;
  /** Exit codes besides 0 that are an answer, not a failure. */
  readonly accept?: readonly number[];
  /** What to install if it is missing. */
  readonly comesWith?: string;
}

type Outcome =
  | { readonly kind: 'exited'; readonly exitCode: number; readonly stdout: string; readonly stderr: string }
  | { readonly kind: 'killed' | 'not-started'; readonly code: string }
  | { readonly kind: 'timeout' | 'cancelled' };

const running = new Set<ChildProcess>();
// A tool that outlived its caller could set an attribute after the agent's stop has removed it.
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

/** For cluster tools and blkid. Rejects as `not-installed`, `timeout`, `cancelled` or `failed`. */
export async function runTool(
  tool: string,
  args: readonly string[],
  { timeoutMs = 10_000, accept = [], comesWith = 'Pacemaker and Corosync', ...options }: ToolOptions = {},
): Promise<{ exitCode: number; stdout: string }> {
  const PATH = [process.env.PATH, '/usr/local/sbin:/usr/local/bin', SYSTEM_PATH].filter(Boolean).join(':');
  const outcome = await run(tool, args, { ...process.env, PATH }, { ...options, timeoutMs });
  if (outcome.kind === 'timeout') throw new MmpError('timeout', `${tool} gave no answer within ${timeoutMs / 1000} s`);
  if (outcome.kind === 'not-started' && outcome.code === 'ENOENT') {
    throw new MmpError('not-installed', `${tool} is not installed. It comes with ${comesWith}.`);
  }
  if ('code' in outcome) throw new MmpError('failed', `${tool} failed (${outcome.code})`);
  if (outcome.kind !== 'exited') throw new MmpError('cancelled', `${tool} was cancelled`);
  const { exitCode, stdout, stderr } = outcome;
  if (exitCode === 0 || accept.includes(exitCode)) return { exitCode, stdout };
  const complaint = printable((stderr || stdout).trim().replace(/\s+/g, ' ').slice(0, 300));
  throw new MmpError('failed', `${tool} exited with ${exitCode}${complaint && `: ${complaint}`}`);
}

/** For losetup and modprobe, which the caller's environment must not replace or steer. Returns what it printed. */
export async function runSystemTool(tool: string, args: readonly string[], timeoutMs = 30_000): Promise<string> {
  const outcome = await run(tool, args, { PATH: `${SYSTEM_PATH}:${process.env.PATH ?? ''}` }, { timeoutMs });
  if (outcome.kind === 'not-started') throw new MmpError('not-installed', `cannot run ${tool} (${outcome.code})`);
  if (outcome.kind === 'killed') throw new MmpError('failed', `${tool} failed (${outcome.code})`);
  if (outcome.kind !== 'exited') throw new MmpError('failed', `${tool} ${args.join(' ')} does not finish`);
  if (outcome.exitCode === 0) return outcome.stdout.trim();
  throw new MmpError('failed', outcome.stderr.trim() || `${tool} failed (status ${outcome.exitCode})`);
}

/** A program that hangs on a disk cannot be killed, so one that is given up is not waited for. */
function run(tool: string, args: readonly string[], env: NodeJS.ProcessEnv, options: ToolOptions): Promise<Outcome> {
  const { timeoutMs, input, signal } = options;
  if (signal?.aborted) return Promise.resolve({ kind: 'cancelled' });
  const child = spawn(tool, args, { env: { ...env, LC_ALL: 'C' } });
  if (child.pid) running.add(child);
  return new Promise((resolve) => {
    const finish = (outcome: Outcome): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', cancel);
      if (running.delete(child)) child.kill('SIGKILL');
      for (const stream of child.stdio ?? []) stream?.destroy();
      child.unref();
      resolve(outcome);
    };
    const cancel = (): void => finish({ kind: 'cancelled' });
    const timer = setTimeout(() => finish({ kind: 'timeout' }), timeoutMs);
    signal?.addEventListener('abort', cancel);
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'] as const) {
      child[name]?.setEncoding('utf8').on('data', (text: string) => (output[name] += text));
    }
    // A tool that ends without reading its input says why by its exit code.
    child.stdin?.on('error', () => {}).end(input);
    child.on('error', (error) => finish({ kind: 'not-started', code: codeOf(error) ?? error.message }));
    child.on('close', (exitCode, killer) =>
      finish(exitCode === null ? { kind: 'killed', code: String(killer) } : { kind: 'exited', exitCode, ...output }),
    );
  });
}
