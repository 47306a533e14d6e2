import { Sim } from '../sim/sim.ts';

export const INTERVAL_MS = 1000;
export const LEASE_MS = 3 * INTERVAL_MS;
export const WAIT_MS = 4 * INTERVAL_MS;

/** An exported pool and two nodes. */
export function exported(topology, { seed = 1, intervalMs = INTERVAL_MS } = {}) {
  const sim = new Sim({ seed });
  const media = sim.pool(topology, { intervalMs });
  return { sim, media, a: sim.node('a'), b: sim.node('b') };
}

/** The same, with node a as the owner. */
export async function owned(topology, options = {}) {
  const scene = exported(topology, options);
  const holder = await scene.sim.run(scene.a.import());
  const events = [];
  holder.ownership.listen((event) => events.push(event));
  const deviceOn = (medium) => [...holder.ownership.held.values()].find(({ disk }) => disk.medium === medium);
  return { ...scene, holder, ownership: holder.ownership, events, deviceOn };
}

/** The result or the error, and how much simulated time it took. */
export async function timed(sim, promise) {
  const startMs = sim.nowMs;
  const [{ value, reason }] = await sim.run(Promise.allSettled([promise]));
  return { value, error: reason, tookMs: sim.nowMs - startMs };
}

export function standings({ config }) {
  return config.groups.flatMap((group) => group.members.map(({ standing }) => standing));
}

export function blocksOn(medium) {
  return medium.slots.flatMap((slot) => slot.block ?? []);
}
