// LUNs with persistent reservations, under image files that have none.
import { codedError } from '../../../src/linux/helper-wire.ts';
import { membersOf } from '../../../src/protocol/config.ts';
import { EVERY_KEY } from '../../../src/protocol/reservation/keys.ts';

const conflict = () => codedError('EBADE', 'reservation conflict');

export class FakeLun {
  /** By initiator. This node's are numbers. */
  readonly keys = new Map<number | string, string>();
  readonly changes: string[] = [];
  /** Commands that fail with this code, by name. */
  readonly failing: Record<string, string> = {};
  readonly down = new Set<number>();
  /** An initiator, or `all` for a reservation that can only be read. */
  holding: number | string | undefined;
  objection: string | undefined;
  readonly #paths;

  /** `initiators` has one entry for each path. */
  constructor(
    readonly name = '/dev/lun',
    initiators = [0, 1],
  ) {
    this.#paths = initiators.map((initiator, at) => this.#path(initiator, at));
  }

  paths() {
    return this.#paths;
  }

  assertNoOtherWriter() {}

  /** As another node with two paths would. */
  reserveFor(key: string): void {
    this.keys.set('other-0', key).set('other-1', key);
    this.holding = 'other-0';
  }

  async write(pathName: string): Promise<void> {
    const { initiator } = this.#paths.find(({ name }) => name === pathName);
    if (this.holding !== undefined && !this.keys.has(initiator)) throw conflict();
  }

  #path(initiator: number, at: number) {
    const { keys } = this;
    const begin = (command: string, key?: string) => {
      const code = this.down.has(at) ? 'ENOLINK' : this.failing[command];
      if (code) throw codedError(code, `${command} gave ${code}`);
      if (command === 'read') return;
      this.changes.push(command);
      if (keys.get(initiator) !== key) throw conflict();
    };
    return {
      name: `${this.name}-path${at}`,
      initiator,
      isOverdue: false,
      read: async () => {
        begin('read');
        return { keys: [...keys.values()], holder: this.holding === 'all' ? EVERY_KEY : keys.get(this.holding) };
      },
      register: async (from, to) => {
        begin('register', from);
        if (to) keys.set(initiator, to);
        else keys.delete(initiator);
        if (!to && this.holding === initiator) this.holding = undefined;
      },
      reserve: async (key) => {
        begin('reserve', key);
        if ((this.holding ??= initiator) !== initiator) throw conflict();
      },
      release: async (key) => {
        begin('release', key);
        if (this.holding === initiator) this.holding = undefined;
      },
      preempt: async (key, victim, abort) => {
        begin(abort ? 'abort' : 'preempt', key);
        if (keys.get(this.holding) === victim) this.holding = initiator;
        for (const [other, each] of keys) if (each === victim && other !== initiator) keys.delete(other);
      },
    };
  }
}

/** `luns` has the LUN under each image. */
export function fakeStorage(luns: Record<string, FakeLun>) {
  return (_helper?, dataPaths = new Map()) => ({
    lunAt: (path) => luns[path],
    watch: () => () => undefined,
    survey({ groups }, disks) {
      const placements = new Map();
      for (const { guid, layout } of membersOf(groups)) {
        const path = layout.kind === 'beside' ? dataPaths.get(layout.dataId) : disks.get(guid)?.path;
        if (layout.kind === 'witness' || !disks.has(guid) || !path) continue;
        placements.set(guid, { lun: luns[path], objection: luns[path] ? luns[path].objection : 'it is an image' });
      }
      return placements;
    },
  });
}
