// Runs losetup and modprobe. Not with execa: this is on the path of the agent's stop, which has to load fast.
import { spawn } from 'node:child_process';
import { codeOf, MmpError } from '../errors.ts';

/** Returns what it printed. A program that hangs on a disk cannot be killed, so it is not waited for. */
export function runTool(program: string, args: readonly string[], timeoutMs = 30_000): Promise<string> {
  const env = { PATH: `/usr/sbin:/usr/bin:/sbin:/bin:${process.env.PATH ?? ''}`, LC_ALL: 'C' };
  const child = spawn(program, args, { env, stdio: ['ignore', 'pipe', 'pipe'] });
  let timer: NodeJS.Timeout | undefined;
  return new Promise<string>((resolve, reject) => {
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'] as const) child[name]?.on('data', (text) => (output[name] += text));
    child.on('error', (error) => reject(new MmpError('not-installed', `cannot run ${program} (${codeOf(error)})`)));
    child.on('close', (status, signal) => {
      if (status === 0) resolve(output.stdout.trim());
      else
        reject(new MmpError('failed', output.stderr.trim() || `${program} failed (${signal ?? `status ${status}`})`));
    });
    timer = setTimeout(() => {
      child.kill('SIGKILL');
      for (const stream of child.stdio) stream?.destroy();
      child.unref();
      reject(new MmpError('failed', `${program} ${args.join(' ')} does not finish`));
    }, timeoutMs);
  }).finally(() => clearTimeout(timer));
}
