// How a beside member knows its data device.
import { resolve } from 'node:path';
import { bootClock } from '../devices/boot-clock.ts';
import type { Helper } from '../devices/helper.ts';
import { inContext } from '../errors.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';

export interface DataName {
  readonly dataId: string;
  readonly dataPath: string;
}

export async function identifyData(helper: Helper, path: string): Promise<DataName> {
  const dataPath = resolve(path);
  try {
    await (await helper.open(dataPath, { writable: false }, bootClock.nowMs() + IO_TIMEOUT_MS)).close();
  } catch (error) {
    throw inContext(path, error);
  }
  return { dataId: `path:${dataPath}`, dataPath };
}

/** Where each data device is on this node, by `dataId`. One that is not found is absent. */
export async function locateData(
  helper: Helper,
  layouts: readonly DataName[],
  hints: readonly string[],
): Promise<Map<string, string>> {
  void hints;
  const found = await Promise.allSettled(layouts.map(({ dataPath }) => identifyData(helper, dataPath)));
  return new Map(
    found.flatMap((each) => (each.status === 'fulfilled' ? [[each.value.dataId, each.value.dataPath]] : [])),
  );
}
