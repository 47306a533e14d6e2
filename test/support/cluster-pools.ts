// Pools on a test cluster, set up from the files in crm-examples/.
import { readFileSync } from 'node:fs';
import { packageFile } from '../../src/linux/paths.ts';
import { type Cluster, DISK_FOLDER } from './cluster.ts';
import type { ClusterNode } from './cluster/node.ts';

/** A wrapped pool on the disk of the same name, with ext4 on it. */
export async function makePool(node: ClusterNode, pool: string) {
  await node.sh(`mmpctl create ${pool} ${DISK_FOLDER}/${pool}
    mmpctl import ${pool} -d ${DISK_FOLDER}/${pool} --gate fs
    mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 /dev/mmp/${pool}/0
    mmpctl export ${pool}`);
}

/**
 * Loads an example as the group POOL of POOL-mmp and POOL-fs, mounted at /run/srv/POOL, and waits until it runs on `on`.
 * The gate is `fs`: the nodes share a kernel, and would share the names of its device-mapper.
 */
export async function startExample(cluster: Cluster, example: string, pool: string, on: ClusterNode, changes = {}) {
  const { params = {}, edit = (xml) => xml } = changes;
  const values = { pool, devices: `${DISK_FOLDER}/${pool}*`, gate: 'fs', ...params };
  const pairs = Object.entries(values).map(([name, value]) => {
    return `<nvpair id="${pool}-mmp-params-${name}" name="${name}" value="${value}"/>`;
  });
  const location = `<rsc_location id="${pool}-home" rsc="${pool}" node="${on.name}" score="100"/>`;
  const xml = readFileSync(packageFile(`crm-examples/${example}.xml`), 'utf8')
    .replaceAll('tank', pool)
    .replace('/srv/', '/run/srv/')
    .replace(new RegExp(`<nvpair id="${pool}-mmp-params-(${Object.keys(values).join('|')})".*`, 'g'), '')
    .replace('</instance_attributes>', `${pairs.join('')}$&`)
    .replace('</resources>', `$&<constraints>${location}</constraints>`);
  await on.run('cibadmin', ['--modify', '--scope', 'configuration', '--xml-pipe'], { input: edit(xml) });
  await cluster.waitUntilRunning(`${pool}-fs`, [on]);
  await cluster.settle();
}

export async function poolOn(node: ClusterNode, pool: string) {
  return JSON.parse((await node.run('mmpctl', ['status', pool, '--json'], { reject: false })).stdout);
}

export async function isMounted(node: ClusterNode, pool: string) {
  return (await node.run('cat', ['/proc/mounts'])).stdout.includes(` /run/srv/${pool} `);
}

export async function writeSynced(node: ClusterNode, pool: string, text: string) {
  await node.sh(`echo ${text} >/run/srv/${pool}/note; sync /run/srv/${pool}/note /run/srv/${pool}`);
}

export async function readBack(node: ClusterNode, pool: string) {
  return (await node.run('cat', [`/run/srv/${pool}/note`])).stdout;
}
