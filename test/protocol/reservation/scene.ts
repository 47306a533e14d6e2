import { Sim } from '../../sim/sim.ts';
import { INTERVAL_MS } from '../scene.ts';

/** Long enough for a takeover, and for whatever follows it. */
export const ASLEEP_MS = 30 * INTERVAL_MS;
export const FENCE_SCSI_KEY = '000000009d1f0001';

/** An exported pool on LUNs, and two nodes with so many paths to each. */
export function exported(topology, { paths = 1, reservation = 'on', seed = 1 } = {}) {
  const sim = new Sim({ seed });
  const media = sim.pool(topology, { intervalMs: INTERVAL_MS, reservation });
  const [a, b] = [sim.node('a'), sim.node('b')];
  a.pathCount = b.pathCount = paths;
  return { sim, media, luns: media.map(({ lun }) => lun), a, b };
}

/** Makes node a the owner, and lets its first audit pass. */
export async function own(scene) {
  const holder = await scene.sim.run(scene.a.import());
  await scene.sim.advance(1.5 * INTERVAL_MS);
  const events = [];
  holder.ownership.listen((event) => events.push(event));
  const { ownership, reservations } = holder.imported;
  const deviceOn = (medium) => [...ownership.held.values()].find(({ disk }) => disk.medium === medium);
  const problemOn = (medium) => reservations.problemOf(deviceOn(medium).guid);
  const count = (kind) => events.filter((event) => event.kind === kind).length;
  return { ...scene, holder, ownership, reservations, events, deviceOn, problemOn, count };
}

export function owned(topology, options = {}) {
  return own(exported(topology, options));
}

/** The state of a LUN that this holder has reserved through so many paths. */
export function reservedBy(holder, paths = 1) {
  const { key } = holder.imported.reservations;
  return { holder: key, keys: Array(paths).fill(key) };
}

export const FREE = { holder: undefined, keys: [] };

export function statesOf(luns) {
  return luns.map(({ state }) => state);
}
