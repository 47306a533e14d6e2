// The file that the node exporter's textfile collector reads.
import { open, rename, rm } from 'node:fs/promises';
import { codeOf, inContext, MmpError } from '../errors.ts';
import { invalid } from '../values.ts';
import { collectMetrics } from './metrics.ts';

/** The collector reads nothing else, and a slip of the hand then cannot replace some other file. */
export function parseMetricsFile(name: string, text: string): string {
  if (text.startsWith('/') && text.endsWith('.prom')) return text;
  throw invalid(name, 'an absolute path that ends in .prom', text);
}

/** Replaces the file in one step. The collector passes over the draft, whose name does not end in .prom. */
export async function writeMetrics(path: string): Promise<void> {
  const text = await collectMetrics();
  const draft = `${path}.${process.pid}`;
  try {
    // The folder often belongs to the exporter's user, so a link that is found there is not followed.
    await rm(draft, { force: true });
    const file = await open(draft, 'wx');
    await Promise.all([file.writeFile(text), file.chmod(0o644)]).finally(() => file.close());
    await rename(draft, path);
  } catch (error) {
    await Promise.allSettled([rm(draft, { force: true })]);
    const cause = codeOf(error) === 'ENOENT' ? new MmpError('failed', 'its folder does not exist') : error;
    throw inContext(`cannot write ${path}`, cause);
  }
}

/** Keeps one file current, and leaves none behind when its path changes. */
export class MetricsFile {
  private path: string | undefined;

  async update(path: string | undefined): Promise<void> {
    const former = this.path;
    this.path = path;
    if (former !== undefined && former !== path) await rm(former, { force: true });
    if (path !== undefined) await writeMetrics(path);
  }
}
