// The real clock, randomness and identity that the protocol is handed.
import { randomBytes, randomInt } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { invalid, MAX_NAME_BYTES } from '../base/values.ts';
import { NO_GUID } from '../format/sector.ts';
import type { Random, World } from '../protocol/ports.ts';
import { bootClock } from './boot-clock.ts';
import { nodeName } from './node-name.ts';

export const realRandom: Random = {
  below: (bound) => randomInt(bound),
  guid() {
    const guid = randomBytes(8).toString('hex');
    return guid === NO_GUID ? this.guid() : guid;
  },
};

export function realWorld(cluster = process.env.MMP_CLUSTER_NAME ?? ''): World {
  const identity = {
    node: fitting('the node name', nodeName()),
    cluster: fitting('the cluster name', cluster),
    hostid: hostid(),
  };
  return { clock: bootClock, random: realRandom, identity };
}

function fitting(what: string, name: string): string {
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) throw invalid(what, `at most ${MAX_NAME_BYTES} bytes`, name);
  return name;
}

function hostid(): number {
  const bytes = existsSync('/etc/hostid') ? readFileSync('/etc/hostid') : Buffer.alloc(0);
  return bytes.length >= 4 ? bytes.readUInt32LE(0) : 0;
}
