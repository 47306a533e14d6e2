// Looks for processes that can write to a member's data under the disk's own name, where no gate stops them.
import type { Logger } from 'pino';
import { sharedRuns } from '../base/concurrency.ts';
import { messageOf } from '../base/errors.ts';
import type { DataDevices } from '../gate/data-devices.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { findOpeners } from '../linux/processes.ts';
import { overlappingPaths } from '../linux/sysfs.ts';
import type { Ownership } from '../protocol/ownership.ts';

const SHORTEST_PAUSE_MS = 5000;
const LONGEST_PAUSE_MS = 60_000;
/** A search reads every open file of the node, so the pause after it is so many times as long. */
const PAUSE_FACTOR = 1000;
/** It writes only labels, and opens a whole LUN to reserve it. */
const HELPER = 'mmp-helper';

export class BypassWatch {
  /** Never rejects. */
  readonly look = sharedRuns(() =>
    this.search().catch((error) => this.log.warn(`cannot look for writers past the gate: ${messageOf(error)}`)),
  );
  /** By the number of the member's data. */
  private problems = new Map<number, string>();
  private dueMs = bootClock.nowMs() + SHORTEST_PAUSE_MS;

  constructor(
    ownership: Ownership,
    private readonly devices: DataDevices,
    private readonly log: Logger,
  ) {
    ownership.listen(({ kind }) => {
      if (kind === 'beat' && bootClock.nowMs() >= this.dueMs) void this.look();
    });
  }

  get findings(): string[] {
    return [...this.problems.values()];
  }

  private async search(): Promise<void> {
    const startMs = bootClock.nowMs();
    this.dueMs = startMs + LONGEST_PAUSE_MS;
    const guarded = [...this.devices.guardedDisks()].map(([index, disk]) => ({ index, paths: overlappingPaths(disk) }));
    const openers = guarded.length > 0 ? await findOpeners(guarded.flatMap(({ paths }) => paths)) : [];
    const writers = openers.filter(({ writing, command }) => writing && command !== HELPER);
    const problems = new Map<number, string>();
    for (const { index, paths } of guarded) {
      const writer = writers.find(({ path }) => paths.includes(path));
      if (!writer) continue;
      const finding = `${writer.command} (pid ${writer.pid}) has ${writer.path} open for writing, past the gate`;
      const problem = `${finding}. Stop it, and let it use ${this.devices.nameOf(index)}`;
      if (this.problems.get(index) !== problem) this.log.error(`${problem}.`);
      problems.set(index, problem);
    }
    this.problems = problems;
    const endMs = bootClock.nowMs();
    const pauseMs = problems.size > 0 ? 0 : Math.min(PAUSE_FACTOR * (endMs - startMs), LONGEST_PAUSE_MS);
    this.dueMs = endMs + Math.max(pauseMs, SHORTEST_PAUSE_MS);
  }
}
