// Keeps a holder started and waiting for a pool that this node stands by for, so that a takeover does not wait for Node.js.
// Until the agent gives it a request, it has no helper, no lock and no disk.
import { daemonEnvironment, type HolderLink, spawnHolder } from '../control/holder-link.ts';
import { forgetReadyHolder, holderBuild, READY_VARIABLE } from '../control/ready-holder.ts';

/** The stop that has just ended here is followed by a start elsewhere, and a holder that fails may do so again. */
const PAUSE_MS = 2000;

export class HolderKeeper {
  private waiting: { readonly link: HolderLink; readonly build: string } | undefined;
  private dueMs = 0;

  constructor(private readonly pool: string) {}

  review(isWanted: boolean, nowMs: number): void {
    if (this.waiting && !(isWanted && this.waiting.build === holderBuild())) this.dismiss();
    if (!isWanted || this.waiting) this.dueMs = nowMs + PAUSE_MS;
    else if (nowMs >= this.dueMs) this.start(nowMs);
  }

  /** One that waits ends when its input does. One that has been taken no longer listens there. */
  dismiss(): void {
    if (!this.waiting) return;
    this.waiting.link.leave();
    this.waiting = undefined;
    forgetReadyHolder(this.pool);
  }

  private start(nowMs: number): void {
    this.dueMs = nowMs + PAUSE_MS;
    const build = holderBuild();
    let link: HolderLink;
    try {
      link = spawnHolder(this.pool, { ...daemonEnvironment(), [READY_VARIABLE]: '1' });
    } catch {
      // Without it a start is only slower, and says for itself what is wrong.
      return;
    }
    this.waiting = { link, build };
    for (const stream of [link.input, link.output, link.errors]) stream?.on('error', () => undefined);
    for (const stream of [link.output, link.errors]) stream?.resume();
    void Promise.allSettled([link.ended]).then(() => this.waiting?.link === link && this.dismiss());
  }
}
