// Keeps this node's attributes as the controller wants them, also after Pacemaker has lost or changed them.
import { bootClock } from '../linux/boot-clock.ts';
import { attributeValue, setAttribute } from '../pacemaker/actions.ts';
import { isControllers } from '../pacemaker/attribute-names.ts';
import type { Pairs } from '../pacemaker/xml.ts';

/** An update takes a moment to show in the cluster's state. */
const RESEND_MS = 10_000;

export class Publisher {
  private readonly sent = new Map<string, { value: string | undefined; atMs: number }>();

  get names(): string[] {
    return [...this.sent.keys()];
  }

  /** Sets what `wanted` has, and removes the controller's other attributes. */
  async publish(node: string, wanted: Pairs, shown: Pairs, signal: AbortSignal): Promise<void> {
    for (const name of new Set([...Object.keys(wanted), ...Object.keys(shown).filter(isControllers), ...this.names])) {
      const value = wanted[name] && attributeValue(wanted[name]);
      const last = this.sent.get(name);
      const settled = !last || bootClock.nowMs() - last.atMs > RESEND_MS;
      if ((settled ? shown[name] : last.value) === value) continue;
      // Listed first, so that stop removes it even if the answer never comes.
      this.sent.set(name, { value, atMs: -Infinity });
      await setAttribute(node, name, value, { signal });
      this.sent.set(name, { value, atMs: bootClock.nowMs() });
    }
  }
}
