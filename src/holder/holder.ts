// The life of a holder process: lock, import, hold, export.
import { messageOf, MmpError } from '../base/errors.ts';
import { nameOfHolder, ownRecord, readRecord } from '../control/holder-record.ts';
import {
  type ExportResult,
  type ImportProgress,
  isWell,
  type PoolStatus,
  type Request,
  type Requests,
} from '../control/messages.ts';
import type { PoolLock } from '../control/pool-lock.ts';
import { type Caller, type ControlServer, controlServer } from '../control/server.ts';
import { removeLeftovers } from '../gate/leftovers.ts';
import { Helper } from '../linux/helper.ts';
import type { Log } from '../linux/log.ts';
import { nodeName } from '../linux/node-name.ts';
import type { ImportRequest } from '../settings/request.ts';
import { Commands } from './commands.ts';
import { giveUp } from './give-up.ts';
import { assertWritable, type HeldPool } from './held-pool.ts';
import { isolateDaemons } from './isolation.ts';
import { Operations } from './operations.ts';
import { watchForPauses } from './pause-watch.ts';
import { Reader } from './reader.ts';
import { RunFiles } from './run-files.ts';
import { describePool } from './status.ts';
import { takePool } from './take-pool.ts';

interface Served {
  readonly pool: HeldPool;
  readonly commands: Commands;
  readonly operations: Operations;
}

export class Holder {
  /** Resolves when nothing is left to do but exit. */
  readonly finished: Promise<void>;
  private finish!: () => void;
  private readonly cancel = new AbortController();
  private readonly name = nameOfHolder(ownRecord(false));
  private readonly server: ControlServer;
  private readonly files: RunFiles;
  private helper: Helper | undefined;
  private served: Served | undefined;
  private reader: Reader | undefined;
  private importing: Promise<unknown> = Promise.resolve();
  private exporting: Promise<ExportResult> | undefined;
  /** Whether the pool's folder still tells of a gate that an earlier holder, or a failed import, left. */
  private leftovers = true;

  constructor(
    private readonly request: ImportRequest,
    lock: PoolLock,
    private readonly log: Log,
  ) {
    this.finished = new Promise((resolve) => (this.finish = resolve));
    this.server = controlServer(log.logger, (asked, caller) => this.answer(asked, caller));
    this.files = new RunFiles(request.pool, lock, this.server, log.logger, request.readOnly);
  }

  /** Whether this succeeds or fails, `export` has to follow some day. */
  async import(onProgress: (progress: ImportProgress) => void): Promise<PoolStatus> {
    const importing = this.take(onProgress);
    this.importing = Promise.allSettled([importing]);
    await importing;
    return this.status();
  }

  /** The importer knows of its success. From now on the failmode applies. */
  async confirm(): Promise<void> {
    await this.served?.pool.gate.send({ kind: 'confirm' });
  }

  /** Rejects, with the heartbeat going on, while the data is in use. */
  export(): Promise<ExportResult> {
    return (this.exporting ??= this.end().catch((error) => {
      this.exporting = undefined;
      this.log.logger.warn(`export refused: ${messageOf(error)}`);
      // The importer may have gone without a word, but the pool is in use now.
      this.served?.pool.gate.notify({ kind: 'confirm' });
      throw error;
    }));
  }

  async flushReplies(): Promise<void> {
    await this.server.flush();
  }

  private async take(onProgress: (progress: ImportProgress) => void): Promise<void> {
    this.leftovers = readRecord(this.request.pool)?.owned ?? false;
    await removeLeftovers(this.request.pool, (message) => this.log.logger.warn(message));
    this.leftovers = false;
    [this.helper] = await Promise.all([Helper.start(), this.files.create()]);
    const isolated = isolateDaemons(this.request.pool, this.helper.pid, this.log.logger);
    if (this.request.readOnly) return this.read(this.helper, isolated, onProgress);
    const pool = await takePool(this.request, this.helper, this.log.logger, this.cancel.signal, onProgress);
    try {
      await Promise.all([this.files.markOwned(), isolated]);
      if (this.cancel.signal.aborted) throw new MmpError('cancelled', 'cancelled');
      // The gate was prepared before the wait, and the last owner may have changed the interval since.
      await pool.gate.tune({ ...pool.tunables, intervalMs: pool.ownership.intervalMs });
      await pool.gate.open();
    } catch (error) {
      this.leftovers = true;
      await giveUp(pool);
      this.leftovers = false;
      throw error;
    }
    pool.log.info(`online, with gate ${pool.gate.state.facts.kind} and failmode ${pool.tunables.failmode}`);
    this.files.others = pool.gate;
    watchForPauses(pool);
    void pool.scrub.checkUnsigned();
    pool.resyncs.follow();
    const commands = new Commands(pool);
    this.served = { pool, commands, operations: new Operations(pool, commands) };
  }

  private async read(
    helper: Helper,
    isolated: Promise<void>,
    onProgress: (progress: ImportProgress) => void,
  ): Promise<void> {
    const reader = await Reader.open(this.request, helper, this.log.logger, this.cancel.signal, onProgress);
    try {
      await Promise.all([this.files.markOwned(), isolated]);
      await reader.start();
    } catch (error) {
      this.leftovers = true;
      await reader.export();
      this.leftovers = false;
      throw error;
    }
    this.log.logger.info('imported read-only');
    this.files.others = reader.devices;
    this.reader = reader;
  }

  private async end(): Promise<ExportResult> {
    this.cancel.abort();
    await this.importing;
    const clean = this.served ? await giveUp(this.served.pool) : false;
    const ofReader = await this.reader?.export();
    await this.helper?.stop();
    try {
      await this.files.release(this.leftovers);
    } finally {
      this.finish();
    }
    return { ...ofReader, clean, leftovers: this.leftovers };
  }

  private async answer(request: Request, caller: Caller): Promise<unknown> {
    switch (request.op) {
      case 'status':
        return this.status();
      case 'vouch':
        return this.vouches(request);
      case 'export':
        if ((request.pid ?? process.pid) !== process.pid) return { clean: false };
        return { ...(await this.export()), stranded: this.served?.pool.gate.devices.takeStranded() };
      case 'history':
        return { beats: this.served?.pool.beats ?? [], events: this.log.recent };
      case 'check':
        await this.held().commands.check();
        return this.status();
      case 'clear':
        await this.held().commands.clear(request.keepCounters);
        return this.status();
      case 'tune':
        if (this.reader) this.reader.resource = request.resource ?? this.reader.resource;
        else await this.held().commands.reconfigure(request.tunables, request.resource);
        return this.status();
      case 'lease':
        return this.held().pool.users.followLease(caller);
      case 'pin':
        assertWritable(this.held().pool);
        await this.held().pool.users.pin(caller);
        // Nobody is left to hear the answer. A refusal is in the log.
        return void Promise.allSettled([this.export()]);
      case 'config':
        return this.reader?.config ?? this.held().pool.ownership.config;
      case 'operate': {
        const { pool, operations } = this.held();
        try {
          return await operations.run(request.operation, caller);
        } finally {
          if (pool.ownership.config.destroyed) await this.export();
        }
      }
      default:
        throw new MmpError('failed', 'its holder is too old for that. Export the pool and import it again.');
    }
  }

  private vouches({ resource, holder }: Requests['vouch']['args']): boolean {
    const status = this.status();
    return isWell(status) && (resource ? resource === status.resource?.id : holder === this.name);
  }

  private held(): Served {
    if (this.reader)
      throw new MmpError('failed', 'it is imported read-only on this node. Use the node that writes, or export it.');
    if (!this.served) throw new MmpError('failed', 'it is still being imported.');
    return this.served;
  }

  private status(): PoolStatus {
    const basics = { pool: this.request.pool, node: nodeName(), pid: process.pid, helperPid: this.helper?.pid };
    const held = this.served ? describePool(this.served.pool) : this.reader?.status();
    return { ...basics, ...(held ?? { state: 'importing', devices: [] }) };
  }
}
