// Plays the main job with the real agent, holder and helper: two nodes on this machine, and two image files.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
// /tmp is often a tmpfs, which has no direct I/O.
const folder = mkdtempSync('/var/tmp/mmp-demo-');
const disks = ['disk0.img', 'disk1.img'].map((name) => `${folder}/${name}`);
const NODES = ['node-a', 'node-b'];
const OCF = { 0: 'success', 1: 'error', 7: 'not running' };

// Ctrl-C ends the step that is running, and the clean-up follows.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => undefined);
try {
  play();
} catch (error) {
  console.error(`\nThe demonstration failed: ${error.message}`);
  process.exitCode = 1;
} finally {
  for (const node of NODES) call(node, process.execPath, [`${root}bin/mmpctl`, 'export', 'tank']);
  rmSync(folder, { recursive: true, force: true });
}

function play() {
  for (const disk of disks) {
    writeFileSync(disk, '');
    truncateSync(disk, 16 * 1024 * 1024);
  }
  say('Two nodes share two disks. One of them labels the disks as a mirror.');
  mmpctl('node-a', 'create', 'tank', 'mirror', 'disk0.img', 'disk1.img');

  say('The resource agent starts the pool on node-a. Nobody had it, so there is no wait.');
  agent('node-a', 'start', 0);
  mmpctl('node-a', 'status', 'tank');

  say('Fencing has failed, and the cluster starts the pool on node-b as well. The disks say no.');
  if (!agent('node-b', 'start', 1).includes('node-a')) throw new Error('the refusal does not name the owner');
  agent('node-b', 'stop', 0);
  mmpctl('node-b', 'inspect', 'disk0.img', 'disk1.img');

  const { pid } = JSON.parse(
    call('node-a', process.execPath, [`${root}bin/mmpctl`, 'status', 'tank', '--json']).stdout,
  );
  say(`Now node-a dies: its holder, process ${pid}, is killed.`);
  process.kill(pid, 'SIGKILL');
  agent('node-a', 'monitor', 1);

  say("node-b watches the disks until node-a's lease must be over, and takes the pool.");
  agent('node-b', 'start', 0);
  agent('node-b', 'monitor', 0);
  mmpctl('node-b', 'status', 'tank');

  say('node-b exports the pool, and marks it clean for whoever comes next.');
  agent('node-b', 'stop', 0);
  agent('node-b', 'monitor', 7);
  mmpctl('node-a', 'inspect', 'disk0.img', 'disk1.img');
}

function say(text) {
  console.log(`\n# ${text}`);
}

function mmpctl(node, ...args) {
  console.log(`${node}$ mmpctl ${args.join(' ')}`);
  show(call(node, process.execPath, [`${root}bin/mmpctl`, ...args]), 0);
}

function agent(node, action, expected) {
  console.log(`${node}$ ocf/pool ${action}`);
  const startMs = performance.now();
  const result = call(node, `${root}ocf/pool`, [action], {
    OCF_RESOURCE_INSTANCE: 'tank',
    OCF_RESKEY_pool: 'tank',
    OCF_RESKEY_devices: disks.join(' '),
    OCF_RESKEY_gate: 'none',
    OCF_RESKEY_CRM_meta_timeout: '60000',
  });
  const output = show(result, expected);
  console.log(`  OCF code ${expected} (${OCF[expected]}) after ${((performance.now() - startMs) / 1000).toFixed(1)} s`);
  return output;
}

function call(node, program, args, extraEnv = {}) {
  const env = { ...process.env, MMP_RUN_DIR: `${folder}/${node}`, MMP_NODE_NAME: node, MMP_CONFIG: '/dev/null' };
  return spawnSync(program, args, { cwd: folder, env: { ...env, ...extraEnv }, encoding: 'utf8' });
}

function show({ status, signal, error, stdout, stderr }, expected) {
  if (error) throw error;
  const output = (stdout + stderr).trimEnd();
  if (output) console.log(output.replace(/^(?=.)/gm, '  '));
  if (status !== expected) throw new Error(`expected exit code ${expected}, and got ${status ?? signal}`);
  return output;
}
