// The life of a holder process: lock, import, hold, export.
import { rename, writeFile } from 'node:fs/promises';
import { Helper } from '../devices/helper.ts';
import { inContext, messageOf, MmpError } from '../errors.ts';
import { removeLeftovers } from '../gate/leftovers.ts';
import { nodeName } from '../node-name.ts';
import { runDir } from '../paths.ts';
import { type Caller, type ControlServer, serveControl } from './control-server.ts';
import type { Holding } from './holding.ts';
import type { Log } from './log.ts';
import type { ExportResult, ImportProgress, ImportRequest, PoolStatus, Request } from './messages.ts';
import { Operations } from './operations.ts';
import type { PoolLock } from './pool-lock.ts';
import { ownRecord, readRecord, recordPath } from './record.ts';
import { describeHolding } from './status.ts';
import { takePool } from './take-pool.ts';

export class Holder {
  /** Resolves when nothing is left to do but exit. */
  readonly finished: Promise<void>;
  private finish!: () => void;
  private readonly cancel = new AbortController();
  private server: ControlServer | undefined;
  private helper: Helper | undefined;
  private holding: Holding | undefined;
  private operations: Operations | undefined;
  private importing: Promise<unknown> = Promise.resolve();
  private exporting: Promise<ExportResult> | undefined;
  /** Whether the pool's folder still tells of a gate that an earlier holder, or a failed import, left. */
  private leftovers = true;

  constructor(
    private readonly request: ImportRequest,
    private readonly lock: PoolLock,
    private readonly log: Log,
  ) {
    this.finished = new Promise((resolve) => (this.finish = resolve));
  }

  /** Whether this succeeds or fails, `export` has to follow some day. */
  async import(onProgress: (progress: ImportProgress) => void): Promise<PoolStatus> {
    const importing = this.take(onProgress);
    this.importing = Promise.allSettled([importing]);
    await importing;
    return this.status();
  }

  /** Rejects, with the heartbeat going on, while the data is in use. */
  export(): Promise<ExportResult> {
    return (this.exporting ??= this.end().catch((error) => {
      this.exporting = undefined;
      this.log.logger.warn(`export refused: ${messageOf(error)}`);
      throw error;
    }));
  }

  async flushReplies(): Promise<void> {
    await this.server?.flush();
  }

  private async take(onProgress: (progress: ImportProgress) => void): Promise<void> {
    const { pool } = this.request;
    this.leftovers = readRecord(pool)?.owned ?? false;
    await removeLeftovers(pool);
    this.leftovers = false;
    try {
      this.server = await serveControl(this.lock.fd, this.log.logger, (request, caller) =>
        this.answer(request, caller),
      );
    } catch (error) {
      throw inContext(`cannot make a control socket in ${runDir()}`, error);
    }
    [this.helper] = await Promise.all([Helper.start(), this.saveRecord(false)]);
    const holding = await takePool(this.request, this.helper, this.log.logger, this.cancel.signal, onProgress);
    try {
      await this.saveRecord(true);
      if (this.cancel.signal.aborted) throw new MmpError('cancelled', 'cancelled');
      await holding.open();
    } catch (error) {
      this.leftovers = true;
      await holding.export();
      this.leftovers = false;
      throw error;
    }
    this.holding = holding;
    this.operations = new Operations(holding);
  }

  private async end(): Promise<ExportResult> {
    this.cancel.abort();
    await this.importing;
    const clean = (await this.holding?.export()) ?? false;
    await this.helper?.stop();
    try {
      this.lock.release(this.leftovers);
    } finally {
      this.finish();
    }
    return { clean, leftovers: this.leftovers };
  }

  private async answer(request: Request, caller: Caller): Promise<unknown> {
    switch (request.op) {
      case 'status':
        return this.status();
      case 'export':
        if ((request.pid ?? process.pid) !== process.pid) return { clean: false };
        return { ...(await this.export()), stranded: this.holding?.parts.guard.takeStranded() };
      case 'history':
        return { beats: this.holding?.beats ?? [], events: this.log.recent };
      case 'check':
        await this.held().check();
        return this.status();
      case 'clear':
        await this.held().clear(request.keepCounters);
        return this.status();
      case 'tune':
        await this.held().tune(request.tunables, request.resource);
        return this.status();
      case 'lease':
        return this.held().users.followLease(caller);
      case 'pin':
        this.held().assertWritable();
        await this.held().users.pin(caller);
        // Nobody is left to hear the answer. A refusal is in the log.
        return void Promise.allSettled([this.export()]);
      case 'config':
        return this.held().tenure.config;
      case 'operate': {
        const { tenure } = this.held();
        try {
          return await this.operations?.run(request.operation, caller);
        } finally {
          if (tenure.config.destroyed) await this.export();
        }
      }
      default:
        throw new MmpError('failed', 'its holder is too old for that. Export the pool and import it again.');
    }
  }

  private held(): Holding {
    if (!this.holding) throw new MmpError('failed', 'it is still being imported.');
    return this.holding;
  }

  private status(): PoolStatus {
    const basics = { pool: this.request.pool, node: nodeName(), pid: process.pid, helperPid: this.helper?.pid };
    return { ...basics, ...(this.holding ? describeHolding(this.holding) : { state: 'importing', devices: [] }) };
  }

  private async saveRecord(owned: boolean): Promise<void> {
    const path = recordPath(this.request.pool);
    try {
      await writeFile(`${path}.new`, JSON.stringify(ownRecord(owned)));
      await rename(`${path}.new`, path);
    } catch (error) {
      throw inContext(`cannot write to the run folder ${runDir()}`, error);
    }
  }
}
