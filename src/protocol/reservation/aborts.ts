// A target may remove a key first, and abort that key's writes afterwards. If the preemption then gets no answer, nothing
// on the LUN shows that those writes are still to land, and nothing can abort them any more. So the labels say it, from
// before the command is sent: Linux's iSCSI target takes nothing else on that path until it has answered.
import type { LateWriter } from '../config.ts';
import type { Ownership } from '../ownership.ts';
import { reconfigure } from '../reconfigure.ts';
import { isConflict } from '../words.ts';
import { blockWithKey } from './keys.ts';
import type { Key, Lun } from './ports.ts';

/** After this the log hears of it. */
const SLOW_ABORT_MS = 2000;

export class Aborts {
  private readonly unconfirmed = new Set<string>();
  /** Those of `unconfirmed` for which no answer is awaited any more. */
  private readonly givenUp = new Set<string>();
  private alarm: LateWriter | undefined;

  constructor(private readonly ownership: Ownership) {}

  /** Settles as `preempt` does, once the labels say whether the victim's writes may still land. */
  async follow(lun: Lun, victim: Key, preempt: () => Promise<void>): Promise<void> {
    const { ownership } = this;
    const { clock } = ownership.world;
    const name = `${lun.name} ${victim}`;
    this.forgetCleared();
    const isRetry = this.givenUp.delete(name);
    const writer = await this.doubt(name, victim);
    let isTold = isRetry;
    const tell = (): void => {
      if (!isTold) ownership.emit({ kind: 'unconfirmed-abort', lun: lun.name, writer });
      isTold = true;
    };
    const cancel = clock.at(clock.nowMs() + SLOW_ABORT_MS, tell);
    let preemption: Promise<void> | undefined;
    try {
      await (preemption = preempt());
    } catch (error) {
      // A command that is refused, or was never sent, has done nothing.
      if (preemption && !isConflict(error)) tell();
      else if (!isRetry) await this.confirm(name);
      if (this.unconfirmed.has(name)) this.givenUp.add(name);
      throw error;
    } finally {
      cancel();
    }
    await this.confirm(name);
  }

  /** An operator who has cleared the alarm has dealt with the aborts that were given up, so they must not renew it. */
  private forgetCleared(): void {
    const { config, unrecordedLateWriter } = this.ownership;
    if (config.lateWriter || unrecordedLateWriter) return;
    for (const name of this.givenUp) this.unconfirmed.delete(name);
    this.givenUp.clear();
    if (this.unconfirmed.size === 0) this.alarm = undefined;
  }

  /** A record that cannot be written is no reason to let the old owner go on. */
  private async doubt(name: string, victim: Key): Promise<LateWriter> {
    const { ownership } = this;
    this.unconfirmed.add(name);
    const { node, cluster } = blockWithKey(ownership.displaced.values(), victim) ?? { node: 'unknown', cluster: '' };
    const alarm = (this.alarm ??= { node, cluster, seenWallMs: ownership.world.clock.wallMs(), isUnconfirmed: true });
    await reconfigure(ownership, (config) => (config.lateWriter ? undefined : { ...config, lateWriter: alarm })).catch(
      () => {
        if (this.alarm === alarm) ownership.unrecordedLateWriter ??= alarm;
      },
    );
    return alarm;
  }

  private async confirm(name: string): Promise<void> {
    const { ownership, alarm } = this;
    if (!this.unconfirmed.delete(name) || this.unconfirmed.size > 0) return;
    this.alarm = undefined;
    if (ownership.unrecordedLateWriter === alarm) ownership.unrecordedLateWriter = undefined;
    // A record that stays is a false alarm, and nothing worse.
    await Promise.allSettled([
      reconfigure(ownership, (config) =>
        config.lateWriter === alarm ? { ...config, lateWriter: undefined } : undefined,
      ),
    ]);
  }
}
