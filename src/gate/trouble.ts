import { constants } from 'node:os';
import type { DataDevice } from '../control/gate-record.ts';
import { errnoError } from '../linux/helper-wire.ts';
import type { GateReport } from './wire.ts';

const EMEDIUMTYPE = 124;
const MEANINGS: Record<number, string> = {
  [constants.errno.EXDEV]: 'a file system on it is out of reach (covered by another mount, or lazily unmounted)',
  [EMEDIUMTYPE]: 'it is in use by something other than ext4 or XFS',
  [constants.errno.EBUSY]: 'its disk is mounted or otherwise claimed on this node. Release it first',
};

/** Why a gate has not reached its position. */
export function describeTrouble({ errno, errorSlot, settled }: GateReport, devices: Iterable<DataDevice>): string {
  if (settled) return 'with gate none, nothing stops writes';
  if (errno === 0) return 'a disk does not answer, and I/O that was already sent to it may still land';
  const device = [...devices].find(({ slot }) => slot === errorSlot);
  return `data device ${device?.index} (${device?.node?.path}): ${MEANINGS[errno] ?? errnoError(errno).message}`;
}
