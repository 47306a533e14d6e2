// Work that may wait: it shows its progress on a terminal, and Ctrl-C cancels it.
import { printable } from '../base/text.ts';
import type { LaunchOptions } from '../control/launch.ts';
import type { ImportProgress } from '../control/messages.ts';
import { seconds } from '../protocol/words.ts';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const CLEAR_LINE = '\r\x1b[K';

/** `work` may call `done` to give the terminal and the signals back early. */
export async function waiting<T>(work: (options: Required<LaunchOptions>, done: () => void) => Promise<T>): Promise<T> {
  const cancel = new AbortController();
  const abort = (): void => cancel.abort();
  let shown = false;

  function onProgress(progress: ImportProgress): void {
    if (!process.stderr.isTTY || progress.phase === 'scanning') return;
    process.stderr.write(CLEAR_LINE + printable(describe(progress)).slice(0, (process.stderr.columns || 80) - 1));
    shown = true;
  }
  function done(): void {
    for (const name of SIGNALS) process.off(name, abort);
    if (shown) process.stderr.write(CLEAR_LINE);
    shown = false;
  }

  // A second Ctrl-C ends the process at once.
  for (const name of SIGNALS) process.once(name, abort);
  try {
    return await work({ signal: cancel.signal, onProgress }, done);
  } finally {
    done();
  }
}

function describe(progress: ImportProgress): string {
  switch (progress.phase) {
    case 'waiting':
      return `waiting for a heartbeat from ${progress.owner ?? 'another node'}: ${seconds(progress.leftMs)} left`;
    case 'devices-late':
      return `waiting for ${progress.missing}`;
    case 'owner-alive':
      return `in use by ${progress.owner}: waiting for it to let go`;
    default:
      return `${progress.phase} the disks`;
  }
}
