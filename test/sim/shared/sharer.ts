// A node that wants a shared pool, and what its operator may ask of it.
import { lockPool, type OpenOptions, unlockPool } from '../../../src/protocol/open-pool.ts';
import type { ImportOptions } from '../../../src/protocol/import-pool.ts';
import type { Lock } from '../../../src/protocol/sharing/dead-keys.ts';
import { Contender } from '../contender.ts';
import type { SimProcess } from '../process.ts';

export class Sharer extends Contender {
  /** For its next import. */
  wantsAll = false;
  private commands = 0;

  get isBusy(): boolean {
    return this.commands > 0;
  }

  protected override optionsFor(process: SimProcess): OpenOptions {
    const { node, wantsAll } = this;
    this.wantsAll = false;
    return {
      exclusive: wantsAll,
      onUpkeepFailure: (problem) => process.log(`upkeep: ${problem}`),
      role: { isGuarded: node.hasWatchdog || undefined },
      surroundings: {
        async reach({ guid, path }, known) {
          const medium = node.sim.media.find((each) => each.label?.deviceGuid === guid && node.link(each).reachable);
          if (known || medium) return known ?? process.open(medium!);
          throw new Error(`${path} is not found`);
        },
        assertUnused: async () => {},
      },
    };
  }

  /** As mmpctl: through the holder if there is one, and else in a process of its own. */
  command<T>(job: (lock: Lock, process: SimProcess) => Promise<T>, lock = lockPool, options: ImportOptions = {}) {
    const { holder, node } = this;
    if (holder?.ownership.ended) this.process?.kill();
    if (node.isStopped || this.importing) return undefined;
    if (holder?.process.alive) {
      const { process, ownership, imported } = holder;
      if (process.paused) return undefined;
      const run = (writer) => job({ ownership: writer, reservations: imported.reservations }, process);
      this.commands++;
      return holder
        .run(() => (ownership.withLabels ? ownership.withLabels(run) : run(ownership)))
        .finally(() => this.commands--);
    }
    // A node has one key, so it does one thing at a time.
    const process = (this.process = node.spawn());
    this.holder = undefined;
    const work = process.run(async () => {
      const { config, disks } = process.discover('tank');
      const locked = await lock(process.world, disks, config, { storage: process.storage, ...options });
      return job(locked, process).finally(() => unlockPool(locked));
    });
    return work.finally(() => process.kill());
  }
}
