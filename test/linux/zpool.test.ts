import { expect, test } from 'vitest';
import { parseZpoolStatus } from '../../src/linux/zpool.ts';

const STATUS = `  pool: cache
 state: ONLINE
config:

\tNAME         STATE     READ WRITE CKSUM
\tcache        ONLINE       0     0     0
\t  /dev/sdz1  ONLINE       0     0     0

errors: No known data errors

  pool: tank
 state: DEGRADED
status: One or more devices are faulted in response to persistent errors.
\tSufficient replicas exist for the pool to continue functioning.
config:

\tNAME                     STATE     READ WRITE CKSUM
\ttank                     DEGRADED     0     0     0
\t  mirror-0               DEGRADED     0     0     0
\t    /dev/mmp/tank/0p1    DEGRADED     0     0    12  too many errors
\t    spare-1              DEGRADED     0     0     0
\t      /dev/mmp/tank/1p1  FAULTED      3     9     0  too many errors
\t      /dev/sdd1          ONLINE       0     0     0  (resilvering)
\t    1234567890           UNAVAIL      0     0     0  was /dev/sde1
\t    /dev/sdf1            OFFLINE      0     0     0
\tcache
\t  /dev/sdg1              ONLINE       0     0     0
\tspares
\t  /dev/sdd1              INUSE     currently in use
\t  /dev/sdh1              AVAIL
\t  /dev/sdi1              UNAVAIL
\t  draid1-0-0             AVAIL

errors: No known data errors
`;

test('zpool status gives the devices that ZFS has open', () => {
  expect(
    parseZpoolStatus(STATUS).map(({ pool, path, isCache }) => `${pool} ${path}${isCache ? ' cache' : ''}`),
  ).toEqual([
    'cache /dev/sdz1',
    'tank /dev/mmp/tank/0p1',
    'tank /dev/sdd1',
    'tank /dev/sdg1 cache',
    'tank /dev/sdd1',
    'tank /dev/sdh1',
  ]);
});
