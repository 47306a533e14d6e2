// The bed's targets keep reservations as an array does, with no pool involved.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, describe, expect } from 'vitest';
import type { Path, SanNode } from '../support/san/node.ts';
import { sanTest, useBed } from '../support/san/suite.ts';
import type { Lun } from '../support/san/target.ts';

const SECTORS = 8;
const PATHS: Path[] = [0, 1];

/** 'landed' or 'refused', if the node and the image agree on one of them. */
async function write(node: SanNode, lun: Lun, device = lun.device): Promise<string> {
  const before = await lun.landed();
  const { exitCode, stderr } = await node.run(`dd if=/dev/urandom of=${device} bs=${SECTORS}b count=1 oflag=direct`);
  const landed = (await lun.landed()) - before;
  if (exitCode === 0 && landed === SECTORS) return 'landed';
  return stderr.includes('Invalid exchange') && landed === 0 ? 'refused' : `${landed} sectors landed: ${stderr}`;
}

describe('over iSCSI', { tags: 'long' }, () => {
  const bed = useBed({ luns: { a: 32, b: 32 }, nodes: 2 });
  const parts = () => ({ ...bed().luns, n1: bed().nodes[0]!, n2: bed().nodes[1]!, target: bed().target });
  // Write exclusive, registrants only.
  const TYPE = '--prout-type=5';

  /** It first takes the unit attentions, each of which fails one command. */
  async function persist(node: SanNode, lun: Lun, path: Path, flags: string): Promise<string> {
    const device = await node.pathDevice(lun, path);
    return node.sh(`for try in 1 2 3 4; do sg_persist --no-inquiry --read-keys ${device} &>/dev/null && break; done
      sg_persist --no-inquiry ${flags} ${device}`);
  }

  async function register(node: SanNode, lun: Lun, key: string, paths = PATHS): Promise<void> {
    for (const path of paths) await persist(node, lun, path, `--out --register-ignore --param-sark=${key}`);
  }

  async function reserve(node: SanNode, lun: Lun, key: string): Promise<void> {
    await register(node, lun, key);
    await persist(node, lun, 0, `--out --reserve --param-rk=${key} ${TYPE}`);
  }

  async function writeOnEachPath(node: SanNode, lun: Lun): Promise<string[]> {
    const outcomes = [];
    for (const path of PATHS) outcomes.push(await write(node, lun, await node.pathDevice(lun, path)));
    return outcomes;
  }

  beforeEach(() => bed().target.forgetKeys());

  sanTest('a reserved LUN takes writes only on the paths that have a key', async () => {
    const { n1, n2, a, b } = parts();
    await reserve(n1, a, 'a1');
    expect(await writeOnEachPath(n1, a)).toEqual(['landed', 'landed']);
    expect([await write(n2, a), await write(n2, b)]).toEqual(['refused', 'landed']);
    await register(n2, a, 'b2', [1]);
    expect(await writeOnEachPath(n2, a)).toEqual(['refused', 'landed']);
  });

  sanTest('a preempted node cannot write', async () => {
    const { n1, n2, a } = parts();
    await reserve(n1, a, 'a1');
    await register(n2, a, 'b2');
    await persist(n2, a, 0, `--out --preempt-abort --param-rk=b2 --param-sark=a1 ${TYPE}`);
    expect(await writeOnEachPath(n1, a)).toEqual(['refused', 'refused']);
    expect(await writeOnEachPath(n2, a)).toEqual(['landed', 'landed']);
  });

  // The reservation is made on path 0.
  for (const path of PATHS) {
    sanTest(`path ${path} has no key after it has logged in anew`, async () => {
      const { n1, a } = parts();
      await reserve(n1, a, 'a1');
      // A new disk may get the name and the SCSI address of the old one.
      const diskNumber = async () => n1.sh(`cat /sys/block/${basename(await n1.pathDevice(a, path))}/diskseq`);
      const [oldDisk, counted] = [await diskNumber(), await a.landedFrom(n1)];
      await n1.logInAnew(path);
      expect(await n1.sh(`lsblk --inverse --list -o PATH ${a.device}`)).toContain(await n1.pathDevice(a, path));
      expect(await diskNumber()).not.toBe(oldDisk);
      expect(await writeOnEachPath(n1, a)).toEqual(PATHS.map((each) => (each === path ? 'refused' : 'landed')));
      await expect(persist(n1, a, path, '--out --register --param-rk=a1 --param-sark=a2')).rejects.toThrow(
        'Reservation conflict',
      );
      await register(n1, a, 'a1', [path]);
      expect(await writeOnEachPath(n1, a)).toEqual(['landed', 'landed']);
      const isids = (await persist(n1, a, path, '--read-full-status')).match(/,i,0x\w+/g);
      expect(new Set(isids).size).toBe(3);
      expect(await a.landedFrom(n1)).toBe(counted + 3 * SECTORS);
    });
  }

  sanTest('the target forgets the keys and the reservation of every LUN, with no help from a node', async () => {
    const { n1, n2, a, b, target } = parts();
    await reserve(n1, a, 'a1');
    await reserve(n2, b, 'b2');
    await Promise.all([n1.pause(), n2.pause()]);
    await target.forgetKeys();
    await Promise.all([n1.resume(), n2.resume()]);
    expect([await write(n2, a), await write(n1, b)]).toEqual(['landed', 'landed']);
    for (const lun of [a, b]) {
      expect(await persist(n1, lun, 0, '--read-keys')).toContain('NO registered reservation keys');
      expect(await persist(n1, lun, 0, '--read-reservation')).toContain('NO reservation held');
    }
  });

  sanTest('a node that has logged in anew has its paths after a reboot', async () => {
    const { n1, a } = parts();
    await n1.logInAnew(1);
    await n1.reboot();
    expect(await writeOnEachPath(n1, a)).toEqual(['landed', 'landed']);
  });
});

describe('over NVMe', { tags: 'long' }, () => {
  const bed = useBed({ luns: { a: 32, b: 32 }, nodes: 2, transport: 'nvme' });
  const parts = () => ({ ...bed().luns, n1: bed().nodes[0]!, n2: bed().nodes[1]!, target: bed().target });
  // Write exclusive, registrants only.
  const TYPE = '--rtype=3';
  // Longer than any time-out that the target has by default.
  const PAUSE_MS = 150_000;

  const controllers = async (node: SanNode, attribute: string) =>
    (await node.sh(`cat /sys/class/nvme/nvme*/${attribute}`)).split('\n');

  sanTest('each node is one host of its own, with a controller on each fabric', async () => {
    const { n1, n2 } = parts();
    for (const node of [n1, n2]) {
      expect(await node.sh('systemctl --failed --no-legend; ls /dev/mapper')).toMatch(/^(control)?$/);
      expect(await controllers(node, 'state')).toEqual(['live', 'live']);
      expect(String(await controllers(node, 'address'))).toMatch(/traddr=10\.77\.1\.254.*traddr=10\.77\.2\.254/);
    }
    for (const attribute of ['hostid', 'hostnqn']) {
      const [first, second] = [await controllers(n1, attribute), await controllers(n2, attribute)];
      expect([first[1], second[1]]).toEqual([first[0], second[0]]);
      expect(first[0]).not.toBe(second[0]);
    }
  });

  sanTest('the nodes share a namespace under one path, and its sectors are counted', async () => {
    const { n1, n2, a, b } = parts();
    await n1.sh(`echo shared | dd of=${b.device} bs=${SECTORS}b conv=sync oflag=direct status=none`);
    expect(await n2.sh(`dd if=${b.device} bs=512 count=1 iflag=direct status=none | head -n 1`)).toBe('shared');
    expect(readFileSync(b.image, 'latin1')).toMatch(/^shared\n/);
    expect([await a.landed(), await b.landed()]).toEqual([0, SECTORS]);
  });

  sanTest('a reserved namespace takes writes only from a node that has a key', async () => {
    const { n1, n2, a, b } = parts();
    await n1.sh(`nvme resv-register ${a.device} --nrkey=0xa1; nvme resv-acquire ${a.device} --crkey=0xa1 ${TYPE}`);
    expect([await write(n1, a), await write(n2, a), await write(n2, b)]).toEqual(['landed', 'refused', 'landed']);
    await n2.sh(`nvme resv-register ${a.device} --nrkey=0xb2`);
    expect(await write(n2, a)).toBe('landed');
    await n2.sh(`nvme resv-release ${a.device} --crkey=0xb2 --rrela=1`);
  });

  sanTest('a node keeps its connections over a long pause, and cannot write if it was preempted', async () => {
    const { n1, n2, a, b } = parts();
    await n1.sh(`nvme resv-register ${a.device} --nrkey=0xa1; nvme resv-acquire ${a.device} --crkey=0xa1 ${TYPE}`);
    const before = await controllers(n1, 'cntlid');
    await n1.pause();
    await n2.sh(`nvme resv-register ${a.device} --nrkey=0xb2
      nvme resv-acquire ${a.device} --crkey=0xb2 --prkey=0xa1 --racqa=2 ${TYPE}`);
    await sleep(PAUSE_MS);
    await n1.resume();
    expect([await write(n1, a), await write(n1, b), await write(n2, a)]).toEqual(['refused', 'landed', 'landed']);
    expect(await controllers(n1, 'cntlid')).toEqual(before);
    expect(await n1.sh('dmesg')).not.toMatch(/error recovery|Reconnecting/);
    await n2.sh(`nvme resv-release ${a.device} --crkey=0xb2 --rrela=1`);
  });

  sanTest('a key outlasts a crash of its node, and holds on either path', async () => {
    const { n1, n2, b } = parts();
    await n1.sh(`nvme resv-register ${b.device} --nrkey=0xa1; nvme resv-acquire ${b.device} --crkey=0xa1 ${TYPE}`);
    await n1.kill();
    await n1.boot();
    expect([await write(n1, b), await write(n2, b)]).toEqual(['landed', 'refused']);
    await n1.sh('nvme disconnect --device nvme0');
    expect(await write(n1, b)).toBe('landed');
  });

  sanTest('the abilities that need iSCSI say so', async () => {
    const { n1, a, target } = parts();
    const abilities = {
      cutPaths: () => n1.cutPaths(),
      silencePaths: async () => n1.silencePaths(),
      restorePaths: () => n1.restorePaths(),
      queueIfNoPath: () => n1.queueIfNoPath(true),
      logInAnew: () => n1.logInAnew(0),
      pathDevice: () => n1.pathDevice(a, 0),
      landedFrom: () => a.landedFrom(n1),
      forgetKeys: () => target.forgetKeys(),
    };
    for (const [name, use] of Object.entries(abilities))
      await expect(use()).rejects.toThrow(`${name} needs an iSCSI bed`);
  });
});
