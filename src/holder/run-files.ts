// The holder's lock, control socket and record. If somebody deletes them or the gate's files, it puts them back.
import { existsSync, statSync } from 'node:fs';
import type { Logger } from 'pino';
import { Turns } from '../base/concurrency.ts';
import { inContext, messageOf } from '../base/errors.ts';
import { socketPath } from '../control/ask.ts';
import { ownRecord, recordPath } from '../control/holder-record.ts';
import { lockPool, type PoolLock } from '../control/pool-lock.ts';
import type { ControlServer } from '../control/server.ts';
import { replaceFileSync, unlessGone } from '../linux/files.ts';
import { poolDir, runDir } from '../linux/paths.ts';

const CHECK_MS = 1000;
/** A change within the same tick of the clock as the last look leaves no trace on a folder. */
const CHECKS_BETWEEN_FULL_LOOKS = 30;

/** Files of somebody else in this process. */
export interface Restorable {
  readonly folders: readonly string[];
  /** Returns whether anything was missing. */
  restoreFiles(): Promise<boolean>;
}

export class RunFiles {
  others: Restorable | undefined;
  private owned = false;
  private timer: NodeJS.Timeout | undefined;
  /** The folders as they were at the last look that found nothing missing. */
  private intact: string | undefined;
  private complaint: string | undefined;
  private readonly turns = new Turns();

  constructor(
    private readonly pool: string,
    private lock: PoolLock,
    private readonly server: ControlServer,
    private readonly log: Logger,
    private readonly readOnly?: boolean,
  ) {}

  async create(): Promise<void> {
    await this.server.listen(this.lock.fd).catch((error) => {
      throw inContext(`cannot make a control socket in ${runDir()}`, error);
    });
    this.saveRecord();
    let checks = 0;
    this.timer = setInterval(() => {
      const now = [poolDir(this.pool), ...(this.others?.folders ?? [])].map(lastChangeOf).join();
      const isDue = now !== this.intact || ++checks % CHECKS_BETWEEN_FULL_LOOKS === 0;
      if (!isDue || this.turns.busy) return;
      void this.turns.take(() => this.restore(now));
    }, CHECK_MS).unref();
  }

  /** From now on a missing holder counts as dead. */
  markOwned(): Promise<void> {
    this.owned = true;
    return this.turns.take(() => Promise.resolve(this.saveRecord()));
  }

  /** Unlocks. Unless `keep`, the folder goes first. */
  async release(keep: boolean): Promise<void> {
    clearInterval(this.timer);
    await this.turns.take(() => Promise.resolve());
    // The gate's records may have made a new folder since the old one was deleted.
    if (!this.lock.isCurrent()) this.lock = lockPool(this.pool) ?? this.lock;
    this.lock.release(keep);
  }

  private async restore(folders: string): Promise<void> {
    this.intact = undefined;
    try {
      const restored = [await this.restoreOwn(), await this.others?.restoreFiles()];
      if (restored.includes(true)) this.log.warn('some of its files or names had been deleted, and are back');
      else this.intact = folders;
      this.complaint = undefined;
    } catch (error) {
      if (this.complaint !== messageOf(error)) this.log.error(`cannot put its files back: ${messageOf(error)}`);
      this.complaint = messageOf(error);
    }
  }

  private async restoreOwn(): Promise<boolean> {
    const former = this.lock;
    if (!former.isCurrent()) {
      const lock = lockPool(this.pool);
      if (!lock) throw new Error(`another process has locked ${poolDir(this.pool)}`);
      this.lock = lock;
    }
    const lacksSocket = !existsSync(socketPath(this.lock.fd));
    const lacksRecord = !existsSync(recordPath(this.pool));
    try {
      if (lacksSocket || former !== this.lock) await this.server.listen(this.lock.fd);
    } finally {
      if (former !== this.lock) former.release(true);
    }
    if (lacksRecord || former !== this.lock) this.saveRecord();
    return lacksSocket || lacksRecord;
  }

  private saveRecord(): void {
    try {
      replaceFileSync(recordPath(this.pool), JSON.stringify({ ...ownRecord(this.owned), readOnly: this.readOnly }));
    } catch (error) {
      throw inContext(`cannot write to the run folder ${runDir()}`, error);
    }
  }
}

function lastChangeOf(folder: string): string {
  const status = unlessGone(() => statSync(folder));
  return `${status?.ino} ${status?.ctimeMs}`;
}
