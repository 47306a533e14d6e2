// Looks for whatever can write to the pool's disks under their own names, where no gate stops it.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { sharedRuns } from '../base/concurrency.ts';
import { messageOf } from '../base/errors.ts';
import { RESERVED_PARTITION, scanOne } from '../disks/scan.ts';
import type { Gate } from '../gate/driver.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { deviceKey } from '../linux/device-stack.ts';
import type { Helper } from '../linux/helper.ts';
import { HELPER_NAME } from '../linux/paths.ts';
import { findOpeners } from '../linux/processes.ts';
import * as tree from '../linux/sysfs.ts';
import { type OpenVdev, openVdevs, zfsChangeMark } from '../linux/zpool.ts';
import { isHeld } from '../probe/local-use.ts';
import { samePool } from '../protocol/config.ts';
import type { Ownership } from '../protocol/ownership.ts';
import { IdleData, type IdleDisk } from './idle-data.ts';
import { findUsersPastGate } from './kernel-bypasses.ts';
import { type Exposure, zfsBypasses } from './zfs-bypasses.ts';

const SHORTEST_PAUSE_MS = 5000;
const LONGEST_PAUSE_MS = 60_000;
/** A search reads every open file of the node, so the pause after it is so many times as long. */
const PAUSE_FACTOR = 1000;
/** For zpool, and for disks that the pool does not use. A later answer counts in the next search. */
const PATIENCE_MS = 3000;
/** How long zpool's answer stands while nothing hints at a change. */
const ZFS_ANSWER_MS = 600_000;

export interface BypassWatchParts {
  readonly ownership: Ownership;
  readonly gate: Gate;
  readonly helper: Helper;
  /** Where members are looked for. */
  readonly specs: ReadonlySet<string>;
  readonly log: Logger;
}

/** By the `deviceKey` of the disk, so that each is named once. */
type Findings = [key: string | undefined, problem: string][];

export class BypassWatch {
  findings: readonly string[] = [];
  private readonly lookInTurn = sharedRuns(() => this.search().catch((error) => this.complain(error)));
  private readonly idle: IdleData;
  private readonly searchIdle = sharedRuns(() => this.idle.search(this.parts.ownership.config));
  private readonly askZfs = sharedRuns(() => this.readVdevs());
  private vdevs: readonly OpenVdev[] = [];
  private zfsAnswer: { readonly mark: string; readonly untilMs: number } | undefined;
  private lastMark = '';
  private dueMs = bootClock.nowMs() + SHORTEST_PAUSE_MS;
  private lastComplaint = '';

  constructor(private readonly parts: BypassWatchParts) {
    this.idle = new IdleData(parts.helper, parts.specs);
    parts.ownership.listen(({ kind }) => {
      if (kind === 'beat' && bootClock.nowMs() >= this.dueMs) void this.lookInTurn();
    });
  }

  /** Looks afresh. Never rejects. */
  look(): Promise<void> {
    this.zfsAnswer = undefined;
    return this.lookInTurn();
  }

  private async readVdevs(): Promise<void> {
    const [mark, nowMs] = [zfsChangeMark(), bootClock.nowMs()];
    if (this.findings.length === 0 && this.zfsAnswer?.mark === mark && nowMs < this.zfsAnswer.untilMs) return;
    const before = JSON.stringify(this.vdevs);
    this.vdevs = await openVdevs();
    // An answer counts as settled once it has come twice: zpool prepares a disk some time before the kernel has it.
    const isSettled = this.lastMark === mark && JSON.stringify(this.vdevs) === before;
    this.lastMark = mark;
    this.zfsAnswer = isSettled ? { mark, untilMs: nowMs + ZFS_ANSWER_MS } : undefined;
  }

  private async search(): Promise<void> {
    const { ownership, gate, log } = this.parts;
    this.dueMs = bootClock.nowMs() + LONGEST_PAUSE_MS;
    if (gate.state.facts.kind === 'none') return;
    // A member that was claimed gets its gate once it is free. Until then, status says why it has none.
    if (gate.devices.claimed.size > 0) await Promise.allSettled([gate.followMembers()]);
    const startMs = bootClock.nowMs();
    const slow = [this.searchIdle(), this.askZfs()].map((job) => job.catch((error) => this.complain(error)));
    await Promise.race([Promise.all(slow), sleep(PATIENCE_MS, undefined, { ref: false })]);
    const idle = this.idle.disks(ownership.config);
    // The more that a finding says, the later it comes.
    const found = [...(await this.onIdle(idle)), ...(await this.onGuarded()), ...this.inZfs(idle)];
    const problems = [...new Map(found).values()];
    for (const problem of problems) if (!this.findings.includes(problem)) log.error(`${problem}.`);
    this.findings = problems;
    const endMs = bootClock.nowMs();
    const pauseMs = problems.length > 0 ? 0 : Math.min(PAUSE_FACTOR * (endMs - startMs), LONGEST_PAUSE_MS);
    this.dueMs = endMs + Math.max(pauseMs, SHORTEST_PAUSE_MS);
  }

  private async onGuarded(): Promise<Findings> {
    const { devices } = this.parts.gate;
    const guarded = [...devices.guardedDisks()].map(([index, disk]) => ({
      index,
      disk,
      paths: tree.overlappingPaths(disk),
    }));
    if (guarded.length === 0) return [];
    const openers = await findOpeners(guarded.flatMap(({ paths }) => paths));
    // The helper writes only labels, and opens a whole LUN to reserve it.
    const writers = openers.filter(({ writing, command }) => writing && command !== HELPER_NAME);
    const userOf = this.kernelUsers();
    return guarded.flatMap(({ index, disk, paths }): Findings => {
      // It may have left the pool during the search.
      if (devices.guardedDisks().get(index) !== disk) return [];
      const writer = writers.find(({ path }) => paths.includes(path));
      const user = userOf(tree.blockNumbered(deviceKey(disk) ?? '') ?? '');
      const finding = writer
        ? `${writer.command} (pid ${writer.pid}) has ${writer.path} open for writing`
        : user && `${disk} is ${user}`;
      return finding
        ? [[deviceKey(disk), `${finding}, past the gate. Stop it, and let it use ${devices.nameOf(index)}`]]
        : [];
    });
  }

  private async onIdle(disks: readonly IdleDisk[]): Promise<Findings> {
    if (disks.length === 0) return [];
    const openers = await findOpeners(disks.flatMap(({ block }) => tree.overlappingPaths(tree.nodeOf(block))));
    const userOf = this.kernelUsers();
    const checks = disks.map(async (disk): Promise<Findings> => {
      const { block, role, path } = disk;
      const paths = tree.overlappingPaths(tree.nodeOf(block));
      const writer = openers.find((it) => it.writing && it.command !== HELPER_NAME && paths.includes(it.path));
      const use = writer
        ? `open for writing in ${writer.command} (pid ${writer.pid})`
        : (userOf(block) ?? (await this.claimOn(block)));
      if (!use || (await this.isAnothers(disk))) return [];
      const [what, way] = role === 'offline' ? ['offline member', 'detach'] : ['spare', 'remove'];
      const advice = `Stop that use, or run mmpctl ${way} ${this.parts.ownership.config.name} ${path}`;
      return [
        [tree.attribute(block, 'dev'), `the ${what} ${tree.devicePathOf(block)} is ${use}, past the gate. ${advice}`],
      ];
    });
    return (await Promise.all(checks)).flat();
  }

  private inZfs(idle: readonly IdleDisk[]): Findings {
    const { ownership, gate } = this.parts;
    if (this.vdevs.length === 0) return [];
    const gates = new Set<string | undefined>();
    const exposed = new Map<string | undefined, Exposure>(
      idle.map(({ block, role }) => [tree.attribute(block, 'dev'), role]),
    );
    for (const path of gate.devices.claimed.values()) exposed.set(deviceKey(path), 'claimed');
    for (const { node, target } of gate.devices.all) {
      if (node && target?.kind === 'direct') exposed.set(deviceKey(node.path), 'fs gate');
      else if (node) gates.add(deviceKey(node.path));
    }
    return [...zfsBypasses(this.vdevs, { config: ownership.config, gates, exposed })];
  }

  private kernelUsers(): (block: string) => string | undefined {
    const loops = [...this.parts.gate.devices.all].flatMap((device) => device.loops);
    return findUsersPastGate(new Set(loops.map(({ path }) => path)));
  }

  /** ZFS, swap and a mount in another namespace show in no other way. */
  private async claimOn(block: string): Promise<string | undefined> {
    if (tree.holdersOf(block).some(tree.isGate)) return undefined;
    const isClaimed = await isHeld(this.parts.helper, tree.nodeOf(block)).catch(() => false);
    return isClaimed ? 'claimed by the kernel' : undefined;
  }

  /** A shared spare is at work in the pool that has won it. */
  private async isAnothers({ block, beside }: IdleDisk): Promise<boolean> {
    const { helper, ownership } = this.parts;
    const labels = beside ? tree.partitionsOf(tree.wholeDiskOf(block)).get(RESERVED_PARTITION) : block;
    const config = labels && (await scanOne(helper, tree.devicePathOf(labels)))?.label?.config;
    return !!config && !config.destroyed && !samePool(config, ownership.config);
  }

  private complain(error: unknown): void {
    const complaint = `cannot look for writers past the gate: ${messageOf(error)}`;
    if (complaint !== this.lastComplaint) this.parts.log.warn(complaint);
    this.lastComplaint = complaint;
  }
}
