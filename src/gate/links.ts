// The names /dev/mmp/POOL/N. Several nodes on one machine may share /dev, so /dev/mmp/.POOL says whose they are.
import { existsSync, lstatSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MmpError } from '../errors.ts';
import { parseObject } from '../holder/lines.ts';
import { readIfPresent } from '../holder/record.ts';
import { gateDir } from './record.ts';

const ROOT = '/dev/mmp';

interface Claim {
  readonly gateDir?: string;
  readonly guid?: string;
}

export class Links {
  private folder: string;

  constructor(private readonly pool: string) {
    this.folder = join(ROOT, pool);
  }

  /** Whether the links are at their usual place. */
  get usual(): boolean {
    return this.folder.startsWith(`${ROOT}/${this.pool}`);
  }

  /** Whether another node on this machine has put its own links at the usual place. */
  get superseded(): boolean {
    const claim = this.readClaim();
    return claim !== undefined && claim.gateDir !== gateDir(this.pool);
  }

  path(index: number): string {
    return join(this.folder, String(index));
  }

  /** For the pool's owner. It takes the names from an earlier owner, but not from another pool that has this name. */
  claim(guid: string | undefined): void {
    const other = this.superseded ? this.readClaim() : undefined;
    if (other?.gateDir && other.guid !== guid && existsSync(other.gateDir)) {
      this.folder = join(gateDir(this.pool), 'dev');
    } else {
      mkdirSync(ROOT, { recursive: true, mode: 0o755 });
      writeFileSync(this.claimPath(), JSON.stringify({ gateDir: gateDir(this.pool), guid }));
      rmSync(this.folder, { recursive: true, force: true });
    }
    mkdirSync(this.folder, { recursive: true, mode: 0o755 });
  }

  add(index: number, device: string): void {
    if (lstatSync(this.path(index), { throwIfNoEntry: false }) || !this.mine) return;
    if (!existsSync(device)) throw new MmpError('not-installed', `${device} did not appear: /dev has to be a devtmpfs`);
    symlinkSync(device, this.path(index));
  }

  remove(index: number): void {
    if (this.mine) rmSync(this.path(index), { force: true });
  }

  /** Gives the usual place up, if it is this node's. The other goes with the gate's folder. */
  release(): void {
    if (this.readClaim()?.gateDir !== gateDir(this.pool)) return;
    rmSync(join(ROOT, this.pool), { recursive: true, force: true });
    rmSync(this.claimPath(), { force: true });
  }

  private get mine(): boolean {
    return !this.usual || this.readClaim()?.gateDir === gateDir(this.pool);
  }

  private readClaim(): Claim | undefined {
    return parseObject(readIfPresent(this.claimPath()) ?? '');
  }

  private claimPath(): string {
    return join(ROOT, `.${this.pool}`);
  }
}
