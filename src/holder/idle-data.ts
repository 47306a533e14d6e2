// Where the data of offline members and of listed spares is on this node. The pool has neither open, and no gate on them.
import { scan, type Scanned } from '../disks/scan.ts';
import { choosePath } from '../disks/same-disk.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { Helper } from '../linux/helper.ts';
import { attribute, blockBehind } from '../linux/sysfs.ts';
import { type DataName, locateData } from '../probe/data-id.ts';
import { findMember, membersOf, type PoolConfig } from '../protocol/config.ts';
import type { Guid } from '../protocol/ports.ts';

/** A search reads disks, so one that was not found is left alone for this long. */
const SEARCH_PAUSE_MS = 60_000;

export interface IdleDevice {
  readonly guid: Guid;
  readonly role: 'idle spare' | 'offline';
  /** Of its labels, when it joined. */
  readonly path: string;
  readonly beside: DataName | undefined;
}

export interface IdleDisk extends IdleDevice {
  /** The folder of its data in sysfs. */
  readonly block: string;
}

export class IdleData {
  private readonly finds = new Map<Guid, { block?: string; diskseq?: string; atMs: number }>();

  constructor(
    private readonly helper: Helper,
    private readonly specs: ReadonlySet<string>,
  ) {}

  /** As far as `search` has found them. An image file is left out, since nothing can claim one. */
  disks(config: PoolConfig): IdleDisk[] {
    return idleDevices(config).flatMap((device) => {
      const block = this.blockOf(device.guid);
      return block ? { ...device, block } : [];
    });
  }

  async search(config: PoolConfig): Promise<void> {
    const idle = idleDevices(config);
    for (const guid of this.finds.keys()) if (!idle.some((it) => it.guid === guid)) this.finds.delete(guid);
    const dueMs = (guid: Guid): number => (this.finds.get(guid)?.atMs ?? -Infinity) + SEARCH_PAUSE_MS;
    const lacking = idle.filter(({ guid }) => !this.blockOf(guid) && bootClock.nowMs() >= dueMs(guid));
    for (const { guid } of lacking) this.finds.set(guid, { atMs: bootClock.nowMs() });
    const [besides, wrapped] = await Promise.all([
      locateData(
        this.helper,
        lacking.flatMap(({ beside }) => beside ?? []),
        [...this.specs],
      ),
      this.findWrapped(lacking.filter(({ beside }) => !beside)),
    ]);
    for (const { guid, beside } of lacking) {
      const path = beside ? besides.get(beside.dataId) : wrapped.get(guid);
      const block = path === undefined ? undefined : await blockBehind(path);
      this.finds.set(guid, { block, diskseq: block && sequenceOf(block), atMs: bootClock.nowMs() });
    }
  }

  /** Another disk may have got the name of one that has gone. */
  private blockOf(guid: Guid): string | undefined {
    const { block, diskseq } = this.finds.get(guid) ?? {};
    return block && attribute(block, 'dev') && sequenceOf(block) === diskseq ? block : undefined;
  }

  private async findWrapped(wanted: readonly IdleDevice[]): Promise<Map<Guid, string>> {
    if (wanted.length === 0) return new Map();
    const pathsTo = (guid: Guid, read: readonly Scanned[]): Scanned[] =>
      read.filter((it) => it.label?.deviceGuid === guid);
    const { devices } = await scan(this.helper, [...this.specs, ...wanted.map(({ path }) => path)], {
      enough: (read) => wanted.every(({ guid }) => pathsTo(guid, read).length > 0),
    });
    return new Map(
      wanted.flatMap(({ guid }) => {
        const [first, ...others] = pathsTo(guid, devices);
        return first ? [[guid, choosePath([first, ...others]).path]] : [];
      }),
    );
  }
}

function idleDevices(config: PoolConfig): IdleDevice[] {
  const offline = membersOf(config.groups).flatMap(({ guid, path, standing, layout }) =>
    standing === 'offline' && layout.kind !== 'witness'
      ? { guid, path, role: 'offline' as const, beside: layout.kind === 'beside' ? layout : undefined }
      : [],
  );
  const spares = config.spares.filter(({ guid }) => !findMember(config, guid));
  return [...offline, ...spares.map(({ guid, path, beside }) => ({ guid, path, beside, role: 'idle spare' as const }))];
}

/** A partition has that of its disk. */
function sequenceOf(block: string): string | undefined {
  return attribute(block, 'diskseq') ?? attribute(block, '../diskseq');
}
