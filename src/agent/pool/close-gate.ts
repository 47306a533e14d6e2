import { packageFile } from '../../linux/paths.ts';

/** Has a gate closed that has lost its helper. A process of its own does it, which the agent's time-out does not end. */
export async function closeGate(pool: string, waitMs: number): Promise<unknown> {
  // The monitor of a healthy pool does not pay for loading it.
  const { spawn } = await import('node:child_process');
  const child = spawn(process.execPath, [packageFile('dist/close-gate.cjs'), pool], {
    detached: true,
    stdio: 'ignore',
  });
  child.unref();
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, waitMs);
    for (const event of ['exit', 'error']) child.on(event, () => resolve(clearTimeout(timer)));
  });
}
