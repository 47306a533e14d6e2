// The pool `tank` on the one LUN of one node, without Pacemaker.
import { expect } from 'vitest';
import { useBed } from './suite.ts';

export const IMPORT = 'mmpctl import tank -d /dev/mapper/a';
const WRITE = 'dd if=/dev/urandom of=/dev/mmp/tank/0 bs=4k count=1 seek=9 oflag=direct status=none';

export function useLonePool() {
  const bed = useBed({ luns: { a: 64 } }, ({ nodes: [node] }) =>
    node.sh('mmpctl create tank --interval 4000 /dev/mapper/a'),
  );
  const sh = (command) => bed().nodes[0].sh(command);
  const run = (command) => bed().nodes[0].run(command);
  const until = (condition) => bed().nodes[0].until(condition);

  async function agent(action) {
    const env = 'OCF_RESKEY_pool=tank OCF_RESKEY_devices=/dev/mapper/a OCF_RESKEY_CRM_meta_timeout=120000';
    return (await run(`${env} /usr/lib/ocf/resource.d/mmp/pool ${action}`)).exitCode;
  }

  /** The first block that WRITE would change, read past the gate. */
  const onDisk = () => sh('dd if=/dev/mapper/a bs=4k skip=265 count=1 iflag=direct status=none | cksum');

  return {
    bed,
    sh,
    run,
    until,
    agent,
    onDisk,
    status: async () => JSON.parse(await sh('mmpctl status tank --json')),
    importing: async (flags = '') => JSON.parse(await sh(`${IMPORT} ${flags} --json`)),
    untilFailing: (name = 'mmp-tank-0') =>
      until(`dmsetup table ${name} | grep -q flakey && dmsetup info ${name} | grep -q ACTIVE`),
    /** None gets to see another's end. */
    killTogether: (pids) => sh(`kill -STOP ${pids.join(' ')}; kill -KILL ${pids.join(' ')}`),
    async expectWrites(land) {
      const before = await onDisk();
      const { exitCode } = await run(WRITE);
      expect({ succeeded: exitCode === 0, landed: (await onDisk()) !== before }).toEqual({
        succeeded: land,
        landed: land,
      });
    },
    async exported() {
      expect(await agent('stop')).toBe(0);
      await until('! dmsetup ls | grep -v "^a\\s" && ! systemctl list-units --no-legend "mmp-*" | grep .');
    },
  };
}
