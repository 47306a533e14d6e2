// The power switch behind the fence agent `fence_test`.
import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

interface Switchable {
  readonly name: string;
  readonly isUp: boolean;
  kill(): Promise<unknown>;
}

/** A fenced node stays off until the test boots it, whether Pacemaker asked for `off` or `reboot`. */
export class Fencer {
  /** Every request served so far. */
  readonly history: { by: string; target: string; lied: boolean }[] = [];
  private liesLeft = 0;
  private stopped = false;
  private readonly serving: Promise<void>;

  constructor(
    private readonly folder: string,
    private readonly nodes: Switchable[],
  ) {
    this.serving = this.serve();
  }

  /** Reports success and kills nothing: always, or for the next `times` requests. `lie(0)` makes it honest again. */
  lie(times = Infinity) {
    this.liesLeft = times;
  }

  async stop() {
    this.stopped = true;
    await this.serving;
  }

  // One request at a time, so that of two nodes that shoot at each other, one survives.
  private async serve() {
    while (!this.stopped) {
      for (const request of readdirSync(this.folder)) {
        const path = join(this.folder, request);
        if (statSync(path).size > 0) continue;
        const [by, target] = request.split('.').map((name) => this.nodes.find((node) => node.name === name));
        if (by.isUp) await this.fence(by, target);
        // The file stays: to remove it while a guest is still creating it would fail the agent.
        writeFileSync(path, 'done');
      }
      await sleep(20);
    }
  }

  private async fence(by: Switchable, target: Switchable) {
    const lied = this.liesLeft > 0;
    if (lied) this.liesLeft--;
    else await target.kill();
    this.history.push({ by: by.name, target: target.name, lied });
  }
}
