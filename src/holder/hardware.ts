// Reads the names by which the storage tells a disk from its copy.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { blockOf } from '../linux/sysfs.ts';
import { hardwareKey, isUniquelyNamed } from '../probe/data-keys.ts';
import type { Hardware } from '../protocol/moved-disk.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { Disk } from '../protocol/ports.ts';

/** `block` is undefined for an image file. */
export async function readHardware(block: string | undefined, path: string): Promise<Hardware> {
  const isUnique = !block || isUniquelyNamed(block);
  const key = await hardwareKey(block, path).catch(() => undefined);
  return { key, isUnique: isUnique && key !== undefined };
}

/** The names of a pool's block devices. They are noted early, because the kernel forgets that of a disk that has gone. */
export class KnownHardware {
  private readonly names = new WeakMap<Disk, Hardware>();

  constructor(private readonly ownership: Ownership) {
    void this.noteAll();
    ownership.listen(({ kind }) => {
      if (kind === 'members') void this.noteAll();
    });
  }

  of(disk: Disk | undefined): Hardware | undefined {
    return disk && this.names.get(disk);
  }

  async note(disk: Disk): Promise<void> {
    const block = disk instanceof LabelledDisk && !this.names.has(disk) ? blockOf(disk.device) : undefined;
    if (block) this.names.set(disk, await readHardware(block, disk.path));
  }

  private async noteAll(): Promise<void> {
    for (const disk of [...this.ownership.disks.values()].filter((each) => !this.names.has(each))) {
      await this.note(disk);
      await yieldToOthers();
    }
  }
}
