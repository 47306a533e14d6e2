// What would make an import fail on this node, as far as that shows without a write or a claim.
import { constants, existsSync } from 'node:fs';
import { access } from 'node:fs/promises';
import { codeOf, failureOf, messageOf, MmpError, refusal } from '../base/errors.ts';
import type { Discovery } from '../disks/discover.ts';
import { refuseStalePartition } from '../disks/stale-partition.ts';
import { assertHonoured, chooseGate } from '../gate/choice.ts';
import { HelperGate } from '../gate/helper-gate.ts';
import { heldPastGate } from '../gate/prepare.ts';
import type { Helper, HelperDevice } from '../linux/helper.ts';
import { nodeName } from '../linux/node-name.ts';
import { attribute, blockBehind, blockOf } from '../linux/sysfs.ts';
import { dataShortfall, findData } from '../probe/data-id.ts';
import { isVisiblyHeldPastGate } from '../probe/local-use.ts';
import { membersOf } from '../protocol/config.ts';
import { refuseUnlistedHost } from '../protocol/hosts.ts';
import type { Guid } from '../protocol/ports.ts';
import { quorumOf } from '../protocol/quorum.ts';
import { someOf } from '../protocol/words.ts';
import { DEFAULT_TUNABLES, type ImportNeeds } from '../settings/request.ts';

const gates = new WeakMap<Helper, HelperGate>();

/** Throws what the import would. Whether enough labels can be read, and who has the pool, is for the caller to judge. */
export async function refuseUnfitNode(helper: Helper, needs: ImportNeeds, found: Discovery): Promise<void> {
  refuseUnlistedHost(found.config, nodeName());
  refuseAbsentWatchdog(needs);
  await refuseUnwritable(helper, found);
  const refusals = new Map<string, string>();
  const data = await findData(helper, needs, found, refusals);
  const shortfall = dataShortfall(found.config, data, refusals);
  if (shortfall) throw refusal(shortfall);
  if (!needs.gate) return;

  const gate = gates.get(helper) ?? new HelperGate(helper.channel);
  gates.set(helper, gate);
  const choice = await chooseGate(needs.gate, gate);
  assertHonoured(choice, { failmode: needs.failmode ?? DEFAULT_TUNABLES.failmode });
  if (choice.kind !== 'dm') return;
  const wrapped = membersOf(found.config.groups).flatMap(({ guid, layout }) =>
    layout.kind === 'wrapped' ? (found.disks.get(guid)?.path ?? []) : [],
  );
  for (const path of [...wrapped, ...data.values()]) {
    const block = await blockBehind(path);
    if (block && isVisiblyHeldPastGate(block)) throw heldPastGate(path);
  }
}

export function refuseAbsentWatchdog(needs: ImportNeeds): void {
  if (needs.watchdog && !existsSync(needs.watchdog)) {
    throw new MmpError('not-installed', `there is no watchdog ${needs.watchdog}. Load its driver.`);
  }
}

async function refuseUnwritable(helper: Helper, { config, disks }: Discovery): Promise<void> {
  const writable = new Set<Guid>();
  const problems: string[] = [];
  const checks = [...disks].map(async ([guid, { device, writeRefusal }]) => {
    if (writeRefusal) return problems.push(`${device.path}: ${writeRefusal}`);
    if (await isReadOnly(device)) return problems.push(`${device.path} is read-only here. Give this node write access`);
    return refuseStalePartition(helper, device).then(
      () => writable.add(guid),
      (error) => problems.push(`${device.path}: ${messageOf(error)}`),
    );
  });
  await Promise.all(checks);
  if (problems.length > 0 && !quorumOf(config).admits(writable)) throw refusal(someOf(problems));
}

/** To open a disk for writing would have udev read it again at the close. */
async function isReadOnly(device: HelperDevice): Promise<boolean> {
  const block = blockOf(device);
  if (block && attribute(block, 'ro') === '1') return true;
  return access(device.path, constants.W_OK).then(
    () => false,
    (error) => codeOf(error) === 'EROFS' || failureOf(error) === 'permission',
  );
}
