// Whether the cluster's nodes see a disk that is about to join a pool. A process of its own asks them.
import { execa } from 'execa';
import { Turns } from '../../base/concurrency.ts';
import { messageOf, MmpError, refusal } from '../../base/errors.ts';
import { gist } from '../../base/text.ts';
import { packageFile } from '../../linux/paths.ts';
import { realRandom } from '../../linux/world.ts';
import type { Question } from '../../pacemaker/visibility-question.ts';
import { someOf } from '../../protocol/words.ts';

const SKIP_FLAG = '--skip-cluster-check';
/** Beyond all the limits that the asking process has itself. */
const GIVE_UP_MS = 120_000;
/** For it to take its question back: longer than one call of a cluster tool. */
const TAKE_BACK_MS = 15_000;

/** A node has one attribute for its question. */
const turns = new Turns();

/** Resolves only if every online node that may run the pool sees every disk. */
export async function confirmSeenByAll(request: Omit<Question, 'id'>, signal?: AbortSignal): Promise<void> {
  if (request.disks.length === 0) return;
  const objections = await turns
    .take(() => askApart({ ...request, id: realRandom.guid() }, signal))
    .catch((error) => {
      if (signal?.aborted) throw new MmpError('cancelled', 'cancelled');
      return [`the other nodes cannot be asked whether they see the disks: ${messageOf(error)}`];
    });
  if (objections.length > 0) throw refusal(`${someOf(objections)} ${SKIP_FLAG} skips this question.`);
}

/** After an upgrade the program is of a later release, so its input and output only ever gain fields. */
async function askApart(question: Question, cancelSignal?: AbortSignal): Promise<string[]> {
  const limits = { cancelSignal, timeout: GIVE_UP_MS, forceKillAfterDelay: TAKE_BACK_MS };
  const options = { ...limits, input: JSON.stringify(question), reject: false };
  const result = await execa(process.execPath, [packageFile('dist/sighting.cjs')], options);
  if (result.failed) throw refusal(gist(result.stderr) || (result.shortMessage ?? ''));
  return JSON.parse(result.stdout) as string[];
}
