// Each process of ours, and each pair of them, is killed. What is left is a lease that is renewed, or a closed gate.
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect } from 'vitest';
import { IMPORT, useLonePool } from '../support/san/lone-pool.ts';
import { sanTest } from '../support/san/suite.ts';

const LEASE_MS = 12_000;
const CONTROLLER = 'OCF_RESKEY_CRM_meta_timeout=120000 /usr/lib/ocf/resource.d/mmp/controller';
const RESETS = "dmesg | grep -c 'softdog: Triggered' || true";

/** How to find each. */
const PROCESSES = {
  holder: 'cat /sys/fs/cgroup/system.slice/mmp-holder-*/cgroup.procs',
  helper: 'cat /sys/fs/cgroup/system.slice/mmp-helper-*/cgroup.procs',
  'stop hook': 'pidof mmp-await',
  feeder: 'cat /sys/fs/cgroup/system.slice/mmp-watchdog-*/cgroup.procs',
  controller: 'pgrep --oldest --full "[c]ontroller.cjs"',
};
const names = Object.keys(PROCESSES);
const victims = names.flatMap((first, at) => [[first], ...names.slice(at + 1).map((second) => [first, second])]);

describe('with a watchdog and a controller', { tags: 'long' }, () => {
  const { bed, sh, until, status, importing, untilFailing, killTogether, expectWrites, exported } = useLonePool();
  // A reset would close every gate, and so hide one that had stayed open. This watchdog only says that it is due.
  beforeAll(() => sh('modprobe softdog soft_noboot=1'));

  async function pidOf(name) {
    const pid = await sh(PROCESSES[name]);
    expect(pid, name).toMatch(/^\d+$/);
    return pid;
  }

  async function expectRenewals() {
    await sleep(LEASE_MS);
    const before = await bed().luns.a.landed(0, 2 ** 20);
    await expectWrites(true);
    expect(await status()).toMatchObject({ state: 'online', suspensions: 0 });
    await expect.poll(() => bed().luns.a.landed(0, 2 ** 20), { timeout: 60_000 }).toBeGreaterThan(before);
  }

  for (const killed of victims) {
    sanTest(`the death of the ${killed.join(' and the ')}`, async () => {
      if (killed.includes('controller')) await sh(`${CONTROLLER} start`);
      await importing('--watchdog /dev/watchdog0');
      const resets = await sh(RESETS);
      await killTogether(await Promise.all(killed.map(pidOf)));
      if (killed.includes('holder') || killed.includes('helper')) {
        await untilFailing();
        await expectWrites(false);
      } else {
        await expectRenewals();
        await pidOf('stop hook');
      }
      if (killed.includes('feeder')) await until(`[ $(${RESETS}) != ${resets} ]`);
      if (killed.includes('controller')) await sh(`${CONTROLLER} stop`);
      await exported();
    });
  }

  sanTest('the watchdog still covers a pool whose run folder was deleted', async () => {
    const { pid, helperPid } = await importing('--watchdog /dev/watchdog0');
    await sh('rm -r /run/mmp');
    await until('[ -e /run/mmp/.watchdog0/tank ]');
    await expectRenewals();
    const resets = await sh(RESETS);
    await sh(`kill -STOP ${pid} ${helperPid}`);
    await until(`[ $(${RESETS}) != ${resets} ]`);
    await sh(`kill -CONT ${helperPid} ${pid}`);
    await exported();
  });

  sanTest("without systemd, a pool outlives its caller's control group", async () => {
    await sh(`mkdir /sys/fs/cgroup/caller
      unshare --mount sh -ec 'mount -t tmpfs none /run/systemd; echo $$ >/sys/fs/cgroup/caller/cgroup.procs; ${IMPORT}'
      echo 1 >/sys/fs/cgroup/caller/cgroup.kill`);
    await expectRenewals();
    const { pid, helperPid } = await status();
    expect(await sh(`cat /proc/{${pid},${helperPid}}/cgroup`)).toBe('0::/mmp-holder\n0::/mmp-helper');
    await sh('echo 1 >/sys/fs/cgroup/mmp-helper/cgroup.kill');
    await untilFailing();
    await expectWrites(false);
    await exported();
  });
});
