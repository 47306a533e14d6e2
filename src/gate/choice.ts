// Which gate this node can have, and what that gate cannot do.
import { accessSync, constants, existsSync } from 'node:fs';
import { codeOf, messageOf, MmpError } from '../errors.ts';
import type { Failmode, GateChoice } from '../values.ts';
import type { GateKind } from './guard-types.ts';
import type { HelperGate } from './helper-gate.ts';
import { runTool } from './tool.ts';

export interface Choice {
  readonly kind: GateKind;
  readonly limits: readonly string[];
}

const FS_LIMIT = 'It cannot hold I/O or open again: a lapsed lease is final, and then reads fail too.';
const WITHOUT_GATE = 'With --gate none (gate=none) the pool is held, but nothing stops its writes.';

export async function chooseGate(wanted: GateChoice, gate: HelperGate): Promise<Choice> {
  if (wanted === 'none') return { kind: 'none', limits: ['It stops no writes.'] };
  if (process.geteuid?.() !== 0) throw new MmpError('permission', `a gate needs root. ${WITHOUT_GATE}`);
  const obstacles: string[] = [];
  for (const kind of wanted === 'auto' ? (['dm', 'fs'] as const) : [wanted]) {
    const obstacle = await (kind === 'dm' ? obstacleToDm(gate) : obstacleToLoops());
    if (obstacle) obstacles.push(`no ${kind} gate: ${obstacle}.`);
    else return kind === 'dm' ? dmChoice() : { kind, limits: [FS_LIMIT] };
  }
  throw new MmpError('not-installed', `${obstacles.join(' And ')} ${WITHOUT_GATE}`);
}

export function assertHonoured(kind: GateKind, wanted: GateChoice, failmode: Failmode): void {
  if (kind !== 'fs' || failmode !== 'wait') return;
  throw new MmpError(
    wanted === 'fs' ? 'usage' : 'not-installed',
    'the fs gate cannot hold I/O, so it cannot do failmode wait. Use continue or panic, or device-mapper (the dm gate).',
  );
}

async function obstacleToDm(gate: HelperGate): Promise<string | undefined> {
  if (!existsSync('/sys/class/misc/device-mapper') && !(await loadModule('dm_mod'))) {
    return 'the kernel has no device-mapper';
  }
  // No mapping has this name, so "no such device" is the answer of a device-mapper that works.
  return gate.mapping('mmp-', 'status').then(
    () => undefined,
    (error) => (codeOf(error) === 'ENXIO' ? undefined : `/dev/mapper/control: ${messageOf(error)}`),
  );
}

async function obstacleToLoops(): Promise<string | undefined> {
  try {
    if (!existsSync('/dev/loop-control')) await loadModule('loop');
    accessSync('/dev/loop-control', constants.R_OK | constants.W_OK);
    return undefined;
  } catch (error) {
    return `loop devices are not available (${codeOf(error)})`;
  }
}

async function dmChoice(): Promise<Choice> {
  const keepsReads = await loadModule('dm_flakey');
  const limits = keepsReads ? [] : ['After a fault reads fail too: the kernel has no dm-flakey.'];
  return { kind: 'dm', limits };
}

async function loadModule(name: string): Promise<boolean> {
  if (existsSync(`/sys/module/${name}`)) return true;
  const [outcome] = await Promise.allSettled([runTool('modprobe', [name])]);
  return outcome.status === 'fulfilled';
}
