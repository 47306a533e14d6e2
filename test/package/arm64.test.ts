// The helper and its fellow programs, compiled for arm64 and run under qemu-user by a copy of this product.
// The emulator has no arm64 kernel, so this shows nothing of device-mapper, loop devices or reservations.
// Nor can mmp-run work there, because qemu-user refuses PR_SET_CHILD_SUBREAPER.
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { execa } from 'execa';
import { afterAll, describe, expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { agentOn } from '../support/agent.ts';
import { hasTool, makeImage } from '../support/loop.ts';
import { importArgs, makeNodes } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { Scope } from '../support/scope.ts';
import { testScope } from '../support/test-scope.ts';

const COMPILER = 'aarch64-linux-gnu-gcc';
const ELF_MACHINE = { at: 18, aarch64: 183 };
const LONG = { tags: 'long' };
const armTest = testIf({ [COMPILER]: hasTool(COMPILER), 'qemu-user': hasTool('qemu-aarch64') });

const shared = new Scope();
afterAll(() => shared.dispose());
let compiled;

/** With the Makefile's own flags, which make every warning an error. Returns the folder of the programs. */
async function compile() {
  const folder = shared.path('native');
  cpSync(packageFile('native'), folder, { recursive: true, filter: (path) => path !== packageFile('native/build') });
  const { stdout } = await execa('make', ['-j2', '-C', folder, `CC=${COMPILER}`]);
  expect(stdout).toContain('-Werror');
  return `${folder}/build`;
}

async function emulatedProduct(scope, pageBytes) {
  const programs = await (compiled ??= compile());
  const root = scope.path('product');
  for (const part of ['package.json', 'bin', 'dist', 'ocf']) {
    cpSync(packageFile(part), `${root}/${part}`, { recursive: true });
  }
  mkdirSync(`${root}/native/build`, { recursive: true });
  for (const name of readdirSync(programs)) {
    const script = `#!/bin/sh\nexec qemu-aarch64 -L /usr/aarch64-linux-gnu -p ${pageBytes} ${programs}/${name} "$@"\n`;
    writeFileSync(`${root}/native/build/${name}`, script, { mode: 0o755 });
  }
  return root;
}

armTest('every program compiles for arm64 without a warning', LONG, async () => {
  const folder = await (compiled ??= compile());
  const names = readdirSync(packageFile('native/build')).filter((name) => /^mmp-[a-z]+$/.test(name));
  expect(readdirSync(folder)).toEqual(names);
  for (const name of names) {
    expect(readFileSync(`${folder}/${name}`).readUInt16LE(ELF_MACHINE.at), name).toBe(ELF_MACHINE.aarch64);
  }
});

describe.each([4096, 65536])('with pages of %i bytes', (pageBytes) => {
  armTest("it shares a pool with this machine's own helper", LONG, async () => {
    const scope = testScope();
    const root = await emulatedProduct(scope, pageBytes);
    const image = makeImage(scope);
    const [arm, native] = makeNodes(scope, 2);
    const onArm = (...args) =>
      execa(process.execPath, [`${root}/bin/mmpctl`, ...args], { env: arm.env, reject: false });
    const agent = agentOn(arm, { pool: 'tank', devices: image, gate: 'none' });
    const launcher = `${root}/ocf/pool`;

    expect(await onArm('create', 'tank', '--interval', '1s', image)).toMatchObject({ exitCode: 0 });
    await native.ok(...importArgs([image]));
    expect(await onArm(...importArgs([image]))).toMatchObject({ exitCode: 16 });
    await native.crash();

    expect(await agent('start', { launcher })).toMatchObject({ code: 0 });
    const { helperPid, previousOwner } = await arm.status();
    expect(previousOwner).toMatchObject({ node: native.name });
    expect(readFileSync(`/proc/${helperPid}/cmdline`, 'utf8')).toContain('qemu-aarch64');
    await native.ok('export', 'tank');
    expect(await native.run(...importArgs([image]))).toMatchObject({ code: 16 });
    for (const level of [0, 0, 10]) expect(await agent('monitor', { launcher, level })).toMatchObject({ code: 0 });
    expect(await agent('stop', { launcher })).toMatchObject({ code: 0 });
    expect(await native.json(...importArgs([image]))).toMatchObject({ state: 'online', unclean: false });
  });
});
