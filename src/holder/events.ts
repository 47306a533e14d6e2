// Tells the log, the history and Pacemaker what happens to a pool that is held.
import type { Logger } from 'pino';
import { messageOf } from '../base/errors.ts';
import type { History } from '../control/messages.ts';
import type { Ownership } from '../protocol/ownership.ts';
import { lateWriterAlarm } from '../protocol/words.ts';
import type { PacemakerResource } from '../settings/request.ts';

const MAX_BEATS = 100;

/** Returns a list that always has the latest beats. */
export function recordEvents(ownership: Ownership, log: Logger): History['beats'] {
  const beats: History['beats'][number][] = [];
  ownership.listen((event) => {
    if (event.kind === 'beat') {
      const { seq, durationMs, lateMs } = event;
      if (beats.push({ wallTimeMs: Date.now(), seq, durationMs, lateMs }) > MAX_BEATS) beats.shift();
    } else if (event.kind === 'device') {
      if (event.problem) log.warn(`${event.path} is failing: ${event.problem}`);
      else log.info(`${event.path} takes heartbeats again`);
    } else if (event.kind === 'late-beat') {
      log.error(`a late heartbeat is on ${event.path}: ${lateWriterAlarm(event.block, ownership.config.name)}.`);
    } else if (event.kind === 'unconfirmed-abort') {
      log.error(
        `${event.lun}: ${lateWriterAlarm(event.writer, ownership.config.name)}. The alarm ends by itself if the storage still answers.`,
      );
    } else if (event.kind === 'alienated') {
      log.error(`${event.path} now belongs to another pool, and is no longer written. Replace it.`);
    }
  });
  return beats;
}

export async function tellPacemaker(
  resource: PacemakerResource | undefined,
  reason: string,
  log: Logger,
): Promise<void> {
  if (!resource) return;
  try {
    const { reportFault } = await import('../pacemaker/report-fault.ts');
    await reportFault(resource, reason);
    log.info('Pacemaker has been told of the fault');
  } catch (error) {
    log.warn(messageOf(error));
  }
}
