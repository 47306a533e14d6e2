// The names /dev/mmp/POOL/N. Several nodes on one machine may share /dev, so /dev/mmp/.POOL says whose they are.
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { MmpError } from '../base/errors.ts';
import { gateDir } from '../control/gate-record.ts';
import { parseObject } from '../control/lines.ts';
import { readIfPresent, unlessGone } from '../linux/files.ts';
import { mounts } from '../linux/mounts.ts';
import { attribute, sysfsFolder } from '../linux/sysfs.ts';

const ROOT = '/dev/mmp';
/**
 * ZFS appends this to the name of a whole disk before it compares that with the path that it has open. Under any other
 * path, neither zpool nor ZED can name the disk, and no spare is activated for it.
 */
const WHOLE_DISK_SUFFIX = 'p1';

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

  /** Where a deletion would show. */
  get folders(): string[] {
    return [ROOT, this.folder];
  }

  path(index: number): string {
    return join(this.folder, String(index));
  }

  /** It takes the names from an earlier owner, but not from a fellow owner, or from another pool that has this name. */
  claim(guid: string | undefined, isShared = false): void {
    const other = this.superseded ? this.readClaim() : undefined;
    if (other?.gateDir && (isShared || other.guid !== guid) && existsSync(other.gateDir)) {
      this.folder = join(gateDir(this.pool), 'dev');
    } else {
      this.writeClaim(guid);
      if (other) rmSync(this.folder, { recursive: true, force: true });
      else this.clear();
    }
    mkdirSync(this.folder, { recursive: true, mode: 0o755 });
  }

  /** After a deletion. It takes nothing from anybody. Returns whether the claim was missing. */
  reclaim(guid: string | undefined): boolean {
    const isMissing = this.usual && this.readClaim() === undefined;
    if (isMissing) this.writeClaim(guid);
    return isMissing;
  }

  /** Returns whether it was missing or wrong. `isWholeDisk` is for data that ZFS takes for partition 1 of its disk. */
  add(index: number, device: string, isWholeDisk = false): boolean {
    const names = [this.path(index), ...(isWholeDisk ? [this.path(index) + WHOLE_DISK_SUFFIX] : [])];
    if (names.every((name) => unlessGone(() => readlinkSync(name)) === device) || !this.mine) return false;
    if (!existsSync(device)) throw new MmpError('not-installed', `${device} did not appear: /dev has to be a devtmpfs`);
    mkdirSync(this.folder, { recursive: true, mode: 0o755 });
    for (const name of names) point(name, device);
    return true;
  }

  remove(index: number): void {
    if (this.mine) for (const suffix of ['', WHOLE_DISK_SUFFIX]) rmSync(this.path(index) + suffix, { force: true });
  }

  /** Gives the usual place up, if it is this node's. The other goes with the gate's folder. */
  release(): void {
    if (this.readClaim()?.gateDir !== gateDir(this.pool)) return;
    this.clear();
    rmSync(this.claimPath(), { force: true });
  }

  /**
   * Removes the links, apart from those to a gate that is still mounted. Without its link, ocf:heartbeat:Filesystem
   * takes the mount for another device's: its stop leaves it, and its monitor stops the resource on every node.
   */
  private clear(): void {
    const folder = join(ROOT, this.pool);
    let isAnyKept = false;
    for (const name of unlessGone(() => readdirSync(folder)) ?? []) {
      const link = join(folder, name);
      const kept = nameWhileMounted(link, `mmp-${this.pool}-${name}`);
      if (kept) point(link, kept);
      else rmSync(link, { recursive: true, force: true });
      isAnyKept ||= kept !== undefined;
    }
    if (!isAnyKept) rmSync(folder, { recursive: true, force: true });
  }

  private get mine(): boolean {
    return !this.usual || this.readClaim()?.gateDir === gateDir(this.pool);
  }

  private writeClaim(guid: string | undefined): void {
    mkdirSync(ROOT, { recursive: true, mode: 0o755 });
    writeFileSync(this.claimPath(), JSON.stringify({ gateDir: gateDir(this.pool), guid }));
  }

  private readClaim(): Claim | undefined {
    return parseObject(readIfPresent(this.claimPath()) ?? '');
  }

  private claimPath(): string {
    return join(ROOT, `.${this.pool}`);
  }
}

/**
 * A name that udev takes away with the gate. The kernel's own would lead to whichever device next gets its number.
 * A beside disk under the fs gate has none: it stays, and nothing would guard it.
 */
function nameWhileMounted(link: string, mapping: string): string | undefined {
  const device = follow(link);
  if (!device) return undefined;
  const block = sysfsFolder(device);
  const isUpperLoop = attribute(block, 'loop/backing_file')?.startsWith('/dev/loop');
  const name = isUpperLoop ? `/dev/disk/by-diskseq/${attribute(block, 'diskseq')}` : `/dev/mapper/${mapping}`;
  if (follow(name) !== device) return undefined;
  return mounts().some(({ source }) => source.startsWith('/dev/') && follow(source) === device) ? name : undefined;
}

function follow(path: string): string | undefined {
  return existsSync(path) ? unlessGone(() => realpathSync.native(path)) : undefined;
}

/** In one step, so that a monitor never finds the link missing. */
function point(link: string, target: string): void {
  const draft = join(dirname(link), `.${basename(link)}.new`);
  rmSync(draft, { force: true });
  symlinkSync(target, draft);
  renameSync(draft, link);
}
