import { Turns } from '../base/concurrency.ts';
import { inContext } from '../base/errors.ts';
import type { HeldDevice } from './held-device.ts';

/** A first labelling writes 1.5 MiB to a disk. Hundreds of those at once would hold the beats up past the lease. */
const LABELLED_AT_ONCE = 16;

/** Runs a job on each device side by side. Lets all end, then reports the first failure with its device. */
export async function onAll(devices: readonly HeldDevice[], job: (device: HeldDevice) => Promise<void>): Promise<void> {
  const lanes: Turns[] = [];
  const results = await Promise.allSettled(
    devices.map((device, at) => (lanes[at % LABELLED_AT_ONCE] ??= new Turns()).take(() => job(device))),
  );
  for (const [at, result] of results.entries()) {
    if (result.status === 'rejected') throw inContext(devices[at]?.disk.path ?? 'a device', result.reason);
  }
}
