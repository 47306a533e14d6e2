// Which gate this node can have, and what that gate cannot do.
import { accessSync, constants, existsSync } from 'node:fs';
import { codeOf, messageOf, MmpError } from '../base/errors.ts';
import type { GateChoice } from '../base/values.ts';
import type { GateKind } from '../control/messages.ts';
import { runSystemTool } from '../linux/run-tool.ts';
import { hasDeviceMapper, hasModule } from '../linux/sysfs.ts';
import type { HelperGate } from './helper-gate.ts';
import { canHonour } from './machine/failmode.ts';
import type { GateTunables } from './machine/types.ts';

export interface Choice {
  readonly wanted: GateChoice;
  readonly kind: GateKind;
  readonly limits: readonly string[];
}

const FS_LIMIT = 'It cannot hold I/O or open again: a lapsed lease is final, and then reads fail too.';
const WITHOUT_GATE = 'With --gate none (gate=none) the pool is held, but nothing stops its writes.';

export async function chooseGate(wanted: GateChoice, gate: HelperGate): Promise<Choice> {
  if (wanted === 'none') return { wanted, kind: 'none', limits: ['It stops no writes.'] };
  if (process.geteuid?.() !== 0) throw new MmpError('permission', `a gate needs root. ${WITHOUT_GATE}`);
  const obstacles: string[] = [];
  for (const kind of wanted === 'auto' ? (['dm', 'fs'] as const) : [wanted]) {
    const obstacle = await (kind === 'dm' ? obstacleToDm(gate) : obstacleToLoops());
    if (obstacle) obstacles.push(`no ${kind} gate: ${obstacle}.`);
    else return { wanted, kind, limits: kind === 'dm' ? await dmLimits() : [FS_LIMIT] };
  }
  throw new MmpError('not-installed', `${obstacles.join(' And ')} ${WITHOUT_GATE}`);
}

export function assertHonoured({ kind, wanted }: Choice, tunables: Pick<GateTunables, 'failmode'>): void {
  if (canHonour(kind, tunables)) return;
  throw new MmpError(
    wanted === 'fs' ? 'usage' : 'not-installed',
    'the fs gate cannot hold I/O, so it cannot do failmode wait. Use continue or panic, or device-mapper (the dm gate).',
  );
}

async function obstacleToDm(gate: HelperGate): Promise<string | undefined> {
  if (!hasDeviceMapper() && !(await loadModule('dm_mod'))) {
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

async function dmLimits(): Promise<string[]> {
  const keepsReads = await loadModule('dm_flakey');
  return keepsReads ? [] : ['After a fault reads fail too: the kernel has no dm-flakey.'];
}

async function loadModule(name: string): Promise<boolean> {
  if (hasModule(name)) return true;
  // Such a kernel takes no modules.
  if (!existsSync('/proc/modules')) return false;
  const [outcome] = await Promise.allSettled([runSystemTool('modprobe', [name])]);
  return outcome.status === 'fulfilled';
}
