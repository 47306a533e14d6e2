// From a request to an owned pool whose gate is ready, and not yet open.
import type { Logger } from 'pino';
import { bootClock } from '../devices/boot-clock.ts';
import { discover, type Discovery } from '../devices/discover.ts';
import type { Helper } from '../devices/helper.ts';
import { realWorld } from '../devices/world.ts';
import { failureOf, messageOf, MmpError } from '../errors.ts';
import type { GuardEvents } from '../gate/guard-types.ts';
import { prepareGuard } from '../gate/guard.ts';
import { membersOf } from '../protocol/config.ts';
import { type Imported, type ImportOptions, importPool, refuseUnusable } from '../protocol/import-pool.ts';
import { seconds, someOf, who } from '../protocol/words.ts';
import { loadQuietRecord } from '../standby/record.ts';
import { BesideData } from './beside.ts';
import { dataSource } from './exposure.ts';
import { Holding } from './holding.ts';
import type { ImportProgress, ImportRequest } from './messages.ts';

export async function takePool(
  request: ImportRequest,
  helper: Helper,
  log: Logger,
  signal: AbortSignal,
  onProgress: (progress: ImportProgress) => void,
): Promise<Holding> {
  const world = realWorld(request.cluster);
  // The caller's time limit has been running since this process was started.
  const deadlineMs = bootClock.nowMs() - performance.now() + (request.timeoutMs ?? Infinity);
  onProgress({ phase: 'scanning' });
  const found = await discover(helper, request, { writable: true });
  const { config, disks } = found;
  refuseUnusable(config);

  const beside = new BesideData(helper, [...request.devices, ...[...disks.values()].map(({ path }) => path)], log);
  await beside.locate(config);
  let holding: Holding | undefined = undefined;
  const events: GuardEvents = {
    closed: (cause) => holding?.keeper.onClosed(cause),
    stuck: (cause, draining) => holding?.keeper.onStuck(cause, draining),
    timedOut: () => holding?.keeper.onTimedOut(),
  };
  const guard = await prepareGuard(
    { ...request, guid: config.guid, intervalMs: request.intervalMs ?? config.intervalMs },
    membersOf(config.groups).flatMap((member) => dataSource(member, disks.get(member.guid), beside) ?? []),
    { helper, log, events },
  );

  const startMs = bootClock.nowMs();
  const options: ImportOptions = {
    intervalMs: request.intervalMs,
    missingOk: request.missingOk,
    ownerUntilMs: startMs + (request.ownerWaitMs ?? 0),
    deadlineMs,
    credit: await loadQuietRecord(request.pool),
    signal,
    onProgress,
  };
  let imported: Imported;
  try {
    imported = await beside.admitImport(config, options, () => importPool(world, disks, config, options));
  } catch (error) {
    await guard.remove();
    throw withProblems(error, found);
  }
  const waitedMs = bootClock.nowMs() - startMs;
  logImport(log, imported, waitedMs);
  holding = new Holding({ request, helper, log, guard, beside, imported, waitedMs });
  return holding;
}

/** A member that is "not found" may be one of the devices that could not be read. */
function withProblems(error: unknown, { problems }: Discovery): unknown {
  const advice = ' See mmpctl inspect.';
  const message = messageOf(error);
  if (problems.length === 0 || !message.endsWith(advice)) return error;
  const end = message.indexOf('. ') + 2;
  return new MmpError(failureOf(error), `${message.slice(0, end)}${someOf(problems)} ${message.slice(end)}`);
}

function logImport(
  log: Logger,
  { tenure, creditedMs, previousOwner, forcedWithout }: Imported,
  waitedMs: number,
): void {
  const credit = creditedMs > 0 ? `, with ${seconds(creditedMs)} of quiet seen beforehand` : '';
  log.info({ openId: tenure.signer.openId }, `claimed in ${seconds(waitedMs)}${credit}`);
  if (previousOwner) log.warn(`unclean takeover: ${who(previousOwner)} did not export`);
  if (forcedWithout) {
    log.error(
      `imported with --missing-ok, without ${forcedWithout.join(', ')}. A node that sees only those devices is not ` +
        'noticed, and what was written to them alone is lost.',
    );
  }
}
