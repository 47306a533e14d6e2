// A controller's answer to the question whether its node sees the disks that are about to join a pool.
// Question and answer are node attributes, each a list of words: the question's id, then device GUIDs.
import { gather } from '../base/concurrency.ts';
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { expandSpecs, labelPlacesAround } from '../disks/scan.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { type Helper, ioDeadlineMs } from '../linux/helper.ts';
import { blockOf } from '../linux/sysfs.ts';
import { askAttribute } from '../pacemaker/attribute-names.ts';
import type { NodeState } from '../pacemaker/cluster-state.ts';
import type { MmpBlock } from '../protocol/ports.ts';
import { blocksOf } from '../protocol/slots.ts';

export class Answerer {
  private readonly answers = new Map<string, string | undefined>();

  constructor(
    private readonly helper: Helper,
    private readonly pool: string,
  ) {}

  /** A holder that died may have left its question behind, so there can be several. Commas part the answers. */
  get answer(): string | undefined {
    return [...this.answers.values()].filter(Boolean).join() || undefined;
  }

  follow(nodes: readonly NodeState[], devices: readonly string[]): void {
    const questions = nodes.flatMap(({ attributes }) => attributes[askAttribute(this.pool)] ?? []);
    for (const question of this.answers.keys()) if (!questions.includes(question)) this.answers.delete(question);
    for (const question of questions.filter((it) => !this.answers.has(it))) {
      const [id, ...guids] = question.split(' ');
      this.answers.set(question, undefined);
      void findClaimed(this.helper, devices, guids).then((seen) => {
        if (this.answers.has(question)) this.answers.set(question, [id, ...seen].join(' '));
      });
    }
  }
}

/** Those of `guids` that some device's MMP blocks carry. A joining disk may have no label yet. Never rejects. */
export async function findClaimed(
  helper: Helper,
  specs: readonly string[],
  guids: readonly string[],
): Promise<string[]> {
  const seen = new Set<string>();
  async function read(path: string): Promise<void> {
    const deadlineMs = ioDeadlineMs();
    const disk = await LabelledDisk.open(helper, path, { writable: false }, deadlineMs);
    let blocks: MmpBlock[];
    try {
      blocks = blocksOf(await disk.readSlots(deadlineMs));
    } finally {
      void disk.close();
    }
    for (const { deviceGuid } of blocks) seen.add(deviceGuid);
    const block = paths.has(path) && blocks.length === 0 ? blockOf(disk.device) : undefined;
    if (block)
      await Promise.allSettled(
        labelPlacesAround(block)
          .filter((other) => !paths.has(other))
          .map(read),
      );
  }
  // What cannot be listed or read is not seen, and that is the answer.
  const { paths } = await expandSpecs(specs).catch(() => ({ paths: new Map<string, boolean>() }));
  const reads = [...paths.keys()].map((path) => read(path).catch(() => undefined));
  await gather(bootClock, reads, { enough: () => guids.every((guid) => seen.has(guid)), graceMs: 0 });
  return guids.filter((guid) => seen.has(guid));
}
