// Pools from a short description, such as 'mirror:2 mirror:2 log cache witness spare'.
import { type Group, MAX_OWNERS, type Member, type PoolConfig, type Spare } from '../../src/protocol/config.ts';
import {
  type Guid,
  LABELS_PER_DEVICE,
  type MmpBlock,
  SLOTS_PER_DEVICE,
  SLOTS_PER_PLACE,
} from '../../src/protocol/ports.ts';
import type { Medium } from './medium.ts';
import type { Sim } from './sim.ts';

export interface Plan {
  readonly config: PoolConfig;
  /** Members in the order of the description, then spares. */
  readonly media: ReadonlyMap<Guid, Medium>;
}

/** Words: `disk`, `mirror:N`, `raidzP:N`, `log`, `log:N` (mirrored), `cache`, `witness`, `spare`. Adds blank disks. */
export function planPool(sim: Sim, topology: string, name: string, intervalMs: number): Plan {
  const media = new Map<Guid, Medium>();
  const device = (): Spare => {
    const [guid, medium] = [sim.random.guid(), sim.addDisk()];
    media.set(guid, medium);
    return { guid, path: medium.path };
  };
  const words = topology.split(' ');
  const groups = words
    .filter((word) => word !== 'spare')
    .map((word): Group => {
      const [type = '', width = '1'] = word.split(':');
      const members = Array.from({ length: Number(width) }, (): Member => {
        const wrapped = { kind: 'wrapped', index: media.size, dataBytes: 2 ** 20 } as const;
        return { ...device(), standing: 'active', layout: type === 'witness' ? { kind: 'witness' } : wrapped };
      });
      if (type === 'cache' || type === 'witness') return { class: type, kind: 'disk', needed: 0, members };
      if (type.startsWith('raidz')) {
        return { class: 'data', kind: 'raidz', needed: members.length - Number(type.slice(5)), members };
      }
      if (!['disk', 'mirror', 'log'].includes(type)) throw new Error(`unknown kind of group: ${word}`);
      return {
        class: type === 'log' ? type : 'data',
        kind: members.length > 1 ? 'mirror' : 'disk',
        needed: 1,
        members,
      };
    });
  const spares = words.filter((word) => word === 'spare').map(device);
  const guid = sim.random.guid();
  return { config: { guid, name, epoch: 1, generation: 1, intervalMs, groups, spares, properties: {} }, media };
}

/** Leaves the disks as `createPool` would, in no time. */
export function stampPool({ config, media }: Plan): void {
  const { guid: poolGuid, intervalMs } = config;
  for (const [deviceGuid, medium] of media) {
    const idle = config.spares.some(({ guid }) => guid === deviceGuid);
    const label = { deviceGuid, spanBytes: medium.sizeBytes, config: idle ? undefined : config };
    for (let copy = 0; copy < LABELS_PER_DEVICE; copy++) medium.putLabel(copy, label);
    // prettier-ignore
    const block: MmpBlock = {
      kind: 'clean', poolGuid, deviceGuid, openId: poolGuid, seq: 1, serial: 1, epoch: 1, generation: 1, intervalMs,
      delayMs: 0, wallTimeMs: 0, node: 'creator', cluster: '', hostid: 0,
    };
    for (let slot = 0; slot < SLOTS_PER_DEVICE; slot++) medium.putBlock(slot, block, medium.sizeBytes);
    if (!config.sharing || idle) continue;
    medium.fillPlaces(
      Array.from({ length: MAX_OWNERS }, (_, place) =>
        Array(SLOTS_PER_PLACE).fill({ ...block, place, isBrief: true }),
      ).flat(),
    );
  }
}
