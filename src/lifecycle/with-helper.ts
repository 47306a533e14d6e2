import { Helper } from '../devices/helper.ts';

/** Lends `work` a helper that is started only if it asks, and stops that afterwards. */
export async function withHelper<T>(work: (helper: () => Promise<Helper>) => Promise<T>): Promise<T> {
  let started = undefined as Promise<Helper> | undefined;
  try {
    return await work(() => (started ??= Helper.start()));
  } finally {
    await (await started)?.stop();
  }
}
