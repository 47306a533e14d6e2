// One node's paths to the shared images.
//
// Each is two loop devices. The node uses the upper one, which has the node's own page cache. The lower one is the
// cable: shrinking it to nothing fails every read and write of the upper one, and flushes nothing.
import { linkSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { packageFile } from '../../../src/linux/paths.ts';

/** Where every node finds its disks. */
export const DISK_FOLDER = '/run/disks';

// losetup cannot move the offset of a device that is attached. These are LOOP_GET_STATUS64 and LOOP_SET_STATUS64.
const SET_OFFSET = `my $offset = shift;
  for (@ARGV) {
    my $info = "\\0" x 232;
    open(my $loop, "<", $_) or die "$_: $!";
    ioctl($loop, 0x4C05, $info) or die "$_: $!";
    substr($info, 24, 8) = pack("Q", $offset);
    ioctl($loop, 0x4C04, $info) or die "$_: $!";
  }`;
const PAST_THE_END = 2 ** 50;

export class NodeDisks {
  private readonly attached = new Map<string, { cable: string; device: string }>();

  constructor(private readonly home: string) {}

  async attach(images: Record<string, string>) {
    for (const folder of ['images', 'disks']) {
      rmSync(join(this.home, folder), { recursive: true, force: true });
      mkdirSync(join(this.home, folder), { recursive: true });
    }
    for (const [name, image] of Object.entries(images)) {
      // A name of the node's own for the image marks the loop devices as this node's.
      const ownName = join(this.home, 'images', name);
      linkSync(image, ownName);
      const { stdout: cable } = await execa('losetup', ['--find', '--show', ownName]);
      const { stdout: device } = await execa('losetup', ['--find', '--show', '--direct-io=on', cable]);
      this.attached.set(name, { cable, device });
      symlinkSync(device, this.link(name));
    }
  }

  /** The disks (all, if none is named) vanish from the folder, and I/O to those that are open fails. */
  async lose(...names: string[]) {
    await this.setOffset(PAST_THE_END, names);
    for (const name of this.chosen(names)) rmSync(this.link(name), { force: true });
  }

  async restore(...names: string[]) {
    await this.setOffset(0, names);
    for (const name of this.chosen(names)) {
      rmSync(this.link(name), { force: true });
      symlinkSync(this.attached.get(name).device, this.link(name));
    }
  }

  /** Also detaches the loop devices that the node itself stacked on its disks. */
  async release() {
    this.attached.clear();
    await execa(packageFile('test/support/cluster/release-loops.sh'), [join(this.home, 'images')]);
  }

  private async setOffset(offset: number, names: string[]) {
    const cables = this.chosen(names).map((name) => this.attached.get(name).cable);
    if (cables.length > 0) await execa('perl', ['-e', SET_OFFSET, String(offset), ...cables]);
  }

  private chosen(names: string[]) {
    return names.length > 0 ? names : [...this.attached.keys()];
  }

  private link(name: string) {
    return join(this.home, 'disks', name);
  }
}
