// What the controller's cluster tests and the failover benchmark share.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { primitive } from '../support/cluster.ts';

export function controllerClone(params = {}, interval = '2s') {
  const ops = [{ name: 'monitor', interval, timeout: '60s' }];
  return `<clone id="controllers">${primitive('controller', 'ocf:mmp:controller', { params, ops })}</clone>`;
}

export function poolResource(pool, devices, params = {}) {
  const ops = [
    { name: 'start', timeout: '60s' },
    { name: 'stop', timeout: '60s' },
    { name: 'monitor', interval: '10s', timeout: '60s' },
  ];
  return primitive(pool, 'ocf:mmp:pool', { params: { pool, devices, ...params }, ops });
}

export const prefer = (id, node, score = 100) =>
  `<rsc_location id="${id}-on-${node}" rsc="${id}" node="${node}" score="${score}"/>`;

export const setParameter = (node, id, name, value, ...flags) =>
  node.run('crm_resource', ['--resource', id, ...flags, '--set-parameter', name, '--parameter-value', value]);

export const setRole = (node, id, role) => setParameter(node, id, 'target-role', role, '--meta');

export async function mmpctl(node, ...args) {
  return JSON.parse((await node.run('mmpctl', [...args, '--json'], { reject: false })).stdout);
}

export const controllerLog = (node) => readFileSync(join(node.home, 'log/mmp/_controller.log'), 'utf8');

export const daemonPid = async (node) =>
  JSON.parse((await node.run('cat', ['/run/mmp/.controller/state.json'])).stdout).process.pid;

export function waitForAttribute(cluster, nodes, name, value) {
  const holds = (status) => nodes.every((node) => status.attributes(node.name)[name] === value);
  return cluster.waitFor(`${name} is ${value} on ${nodes.map((node) => node.name)}`, holds, { on: nodes[0] });
}

/** The node leaves the cluster, and its holders beat on. */
export const killCorosync = (node) => node.sh('kill -KILL $(pidof corosync)');
