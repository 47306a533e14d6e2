// A pool's share in the node's watchdog. One feeder (native/watchdog) owns the device, and reads each pool's lease file.
import { type ChildProcess, spawn } from 'node:child_process';
import { existsSync, realpathSync, statSync } from 'node:fs';
import { mkdir, readFile, rm, symlink, writeFile, open } from 'node:fs/promises';
import { constants } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, MmpError } from '../base/errors.ts';
import { gateDir } from '../control/gate-record.ts';
import { isolate } from '../linux/control-groups.ts';
import { errnoError } from '../linux/helper-wire.ts';
import { packageFile, runDir } from '../linux/paths.ts';
import { findOpeners } from '../linux/processes.ts';
import { characterDeviceName, deviceNumber } from '../linux/sysfs.ts';

/** Of the interval between a lease's end and the next claim. The rest is for clocks that run at different rates. */
const SHARE_OF_MARGIN = 0.9;
const LEGACY_DEVICE = '10:130';
const [WANTED_AT, GRANTED_AT] = [8, 12];
const POLL_MS = 50;
/** The feeder may answer once for the request before. A few of its rounds rule that out. */
const POLLS_TO_BELIEVE_REFUSAL = 10;
const JOIN_TIMEOUT_MS = 30_000;

export class Watchdog {
  readonly leaseFile: string;
  private readonly name: string;
  private readonly folder: string;
  private wantedS = Infinity;
  /** The shortest that the time-out has been fitted to. */
  private intervalMs = Infinity;
  private isRejoining = false;

  constructor(
    readonly path: string,
    private readonly pool: string,
  ) {
    this.name = watchdogName(path);
    this.leaseFile = join(gateDir(pool), `${this.name}.lease`);
    this.folder = join(runDir(), `.${this.name}`);
  }

  /** The pool counts for as long as its lease file exists. At first that says that the gate is closed. */
  async join(intervalMs: number): Promise<void> {
    this.wantedS = Infinity;
    this.intervalMs = intervalMs;
    const lease = Buffer.alloc(16);
    lease.writeDoubleLE(Infinity);
    lease.writeUInt32LE(this.timeoutFor(intervalMs), WANTED_AT);
    await rm(this.leaseFile, { force: true });
    await writeFile(this.leaseFile, lease);
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    await rm(join(this.folder, this.pool), { force: true });
    await symlink(this.leaseFile, join(this.folder, this.pool));
    await this.fit(intervalMs);
  }

  get folders(): string[] {
    return [this.folder];
  }

  /** The feeder forgets a pool whose lease file or link has been deleted. Returns whether that had happened. */
  async rejoin(publish: (leaseFile: string) => Promise<void>): Promise<boolean> {
    if (!this.isRejoining && existsSync(join(this.folder, this.pool))) return false;
    this.isRejoining = true;
    await this.join(this.intervalMs);
    await publish(this.leaseFile);
    this.isRejoining = false;
    return true;
  }

  /** The time-out never grows again: a longer interval holds only once the disks have it. */
  async fit(intervalMs: number): Promise<void> {
    const wantedS = this.timeoutFor(intervalMs);
    if (wantedS >= this.wantedS) return;
    await this.ask(wantedS);
    try {
      const grantedS = await this.awaitGrant(wantedS);
      if (grantedS > wantedS) throw this.tooSlow(grantedS, intervalMs);
      this.wantedS = wantedS;
      this.intervalMs = intervalMs;
    } finally {
      if (this.wantedS > wantedS && this.wantedS < Infinity) await this.ask(this.wantedS);
    }
  }

  private timeoutFor(intervalMs: number): number {
    const timeoutS = Math.floor((intervalMs * SHARE_OF_MARGIN) / 1000);
    if (timeoutS < 1) throw this.tooSlow(1, intervalMs);
    return timeoutS;
  }

  private tooSlow(timeoutS: number, intervalMs: number): MmpError {
    return new MmpError(
      'failed',
      `the watchdog ${this.path} needs a heartbeat interval of at least ${Math.ceil((timeoutS * 1000) / SHARE_OF_MARGIN)} ms, ` +
        `not ${intervalMs} ms: it takes ${timeoutS} s to reset this node, and another could import before that.`,
    );
  }

  private async ask(wantedS: number): Promise<void> {
    const request = Buffer.alloc(8);
    request.writeUInt32LE(wantedS);
    const file = await open(this.leaseFile, 'r+');
    await file.write(request, 0, request.length, WANTED_AT).finally(() => file.close());
  }

  private async awaitGrant(wantedS: number): Promise<number> {
    const giveUpMs = performance.now() + JOIN_TIMEOUT_MS;
    let feeder: ChildProcess | undefined;
    for (let refusals = 0; performance.now() < giveUpMs; await sleep(POLL_MS)) {
      const grantedS = (await readFile(this.leaseFile)).readUInt32LE(GRANTED_AT);
      if (grantedS > 0 && (grantedS <= wantedS || ++refusals > POLLS_TO_BELIEVE_REFUSAL)) {
        // It serves all pools, and its death resets the node. So it must not end with this holder.
        if (feeder?.pid && feeder.exitCode === null)
          await isolate({ role: 'watchdog', name: this.name, pid: feeder.pid });
        return grantedS;
      }
      const status = feeder?.exitCode;
      if (status && status !== constants.errno.EALREADY) throw await this.refusal(status);
      // The feeder that is there may be about to leave, so keep offering another.
      if (grantedS === 0 && status !== null) feeder = await this.startFeeder();
    }
    throw new MmpError('failed', `the feeder of the watchdog ${this.path} does not answer`);
  }

  private startFeeder(): Promise<ChildProcess> {
    const program = packageFile('native/build/mmp-watchdog');
    const child = spawn(program, [this.path, this.folder], { detached: true, stdio: 'ignore', cwd: '/', env: {} });
    child.unref();
    return new Promise((resolve, reject) => {
      child.on('spawn', () => resolve(child));
      child.on('error', (error) => reject(new MmpError('not-installed', `cannot run ${program} (${codeOf(error)})`)));
    });
  }

  private async refusal(errno: number): Promise<MmpError> {
    if (errno !== constants.errno.EBUSY) {
      return new MmpError('failed', `cannot open the watchdog ${this.path}: ${errnoError(errno).message}`);
    }
    const aliases = [realpathSync(this.path), `/dev/${this.name}`];
    const [owner] = await findOpeners(this.name === 'watchdog0' ? [...aliases, '/dev/watchdog'] : aliases);
    const who = owner ? `${owner.command} (pid ${owner.pid})` : 'another program, such as sbd or systemd';
    const advice = 'A watchdog has one owner: give the pool a second device, or leave its watchdog unset.';
    return new MmpError('failed', `the watchdog ${this.path} belongs to ${who}. ${advice}`);
  }
}

/** As `watchdog0`. Found without opening the device, which would arm it. */
function watchdogName(path: string): string {
  const status = statSync(path, { bigint: true, throwIfNoEntry: false });
  if (!status) throw new MmpError('not-installed', `the watchdog ${path} does not exist. Load its driver.`);
  const number = deviceNumber(status.rdev);
  if (status.isCharacterDevice() && number === LEGACY_DEVICE) return 'watchdog0';
  const name = status.isCharacterDevice() ? characterDeviceName(number) : '';
  if (/^watchdog\d+$/.test(name)) return name;
  throw new MmpError('usage', `${path} is not a watchdog device`);
}
