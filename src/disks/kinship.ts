// Whether a request means the pool that this node holds under that name. Only reads.
import type { PoolStatus } from '../control/messages.ts';
import { openScanned, poolsAmong } from './discover.ts';
import { diskKey } from './same-disk.ts';
import { expandSpecs, scan, type Scanned, scanOne } from './scan.ts';
import { type Helper, ioDeadlineMs } from '../linux/helper.ts';
import { blocksOf } from '../protocol/slots.ts';
import type { PoolQuery } from '../settings/request.ts';

/** `same` and `other` are proved. Paths that are gone or that lead to no such pool prove nothing. */
export type Kinship = 'same' | 'other' | 'unknown';

export interface KinshipQuestion {
  readonly query: PoolQuery;
  readonly held: PoolStatus;
}

/** A disk on which the holder's heartbeats were seen, with the serial number of the latest. */
interface Beating {
  readonly device: Scanned;
  readonly serial: number;
}

export async function kinshipOnDisks(helper: Helper, { query, held }: KinshipQuestion): Promise<Kinship> {
  // These come first: another path to one of them cannot show an earlier heartbeat afterwards.
  const beating = await beatingDisks(helper, held);
  const { devices } = await scan(helper, query.devices);
  const isCopy = async (found: Scanned): Promise<boolean> => {
    const own = beating.get(found.label?.deviceGuid ?? '');
    return !!own && diskKey(own.device) !== diskKey(found) && (await latestSerial(helper, found, held)) < own.serial;
  };
  const kin = devices.filter(({ label }) => held.devices.some(({ guid }) => guid === label?.deviceGuid));
  const copies = await Promise.all(kin.map(isCopy));
  const heldOnes = kin.filter((_, at) => !copies[at]);
  const others = devices.filter((device) => !heldOnes.includes(device));
  const hasRival = poolsAmong(others).some(
    ({ name, guid, destroyed }) => name === query.pool && guid === (query.guid ?? guid) && !destroyed,
  );

  // A pool on the right disks may have been given a new GUID while it was held.
  if ((query.guid ?? held.guid) !== held.guid) return hasRival || heldOnes.length === 0 ? 'other' : 'unknown';
  if (heldOnes.length > 0) return heldOnes.some((it) => beating.has(it.label?.deviceGuid ?? '')) ? 'same' : 'unknown';
  // The request may be missing the held disks only because they cannot be read at present.
  const { paths } = await expandSpecs(query.devices);
  return hasRival && beating.size > 0 && !held.devices.some(({ path }) => paths.has(path)) ? 'other' : 'unknown';
}

/** By member. A path may lead to another disk than it did at the import. */
async function beatingDisks(helper: Helper, held: PoolStatus): Promise<Map<string, Beating>> {
  const beating = new Map<string, Beating>();
  const online = held.devices.filter(({ state }) => state === 'online');
  await Promise.allSettled(
    online.map(async ({ guid, path }) => {
      const device = await scanOne(helper, path);
      if (device?.label?.deviceGuid !== guid) return;
      // A reader leaves no heartbeat by which another path could show that it leads to the same disk.
      const serial = held.writer ? Infinity : await latestSerial(helper, device, held);
      if (serial >= 0) beating.set(guid, { device, serial });
    }),
  );
  return beating;
}

/** -1 if the holder has not written to it. */
async function latestSerial(helper: Helper, device: Scanned, { openId, sharing }: PoolStatus): Promise<number> {
  const disk = await openScanned(helper, device, false);
  try {
    const blocks = blocksOf(await disk.readSlots(ioDeadlineMs(), sharing?.place));
    return Math.max(-1, ...blocks.flatMap((block) => (block.openId === openId ? block.serial : [])));
  } finally {
    void disk.close();
  }
}
