// Has one LUN refuse everybody but the owner. Any registered key may write, so the rules are about who may register.
//
//   close the data -> register -> read the keys -> prove -> preempt, reserve -> read the keys -> prove -> open the data
//
// To prove is to find in the MMP blocks that no other node has claimed the pool. Whoever claims it later reads the keys
// later still, and so preempts this node's. The node may be paused anywhere, for any time: what it does next either
// needs a key that it has lost, or comes before a proof that will fail.
import { allOf, Turns } from '../../base/concurrency.ts';
import { messageOf } from '../../base/errors.ts';
import { foreignKeysOn, holderLast, holdersOf, isKeyOfPool, keysOfPool } from './keys.ts';
import type { Key, LunState } from './ports.ts';
import { isUnsupported, NEEDS_DM_GATE, type Registration, unlessConflict, unlessUnsupported } from './registration.ts';

/** The owner, as one LUN needs it. */
export interface LunOwner {
  /** Why the pool is not to reserve the LUN, if it is not. */
  objection(): string | undefined;
  /** Whether it has the pool to itself. Otherwise only the holder of the lock preempts: see sharing/dead-keys.ts. */
  isAlone(): boolean;
  /** Whether all the data on it may be written. */
  isOpen(): boolean;
  /** Closes that data. Rejects unless no write to it is under way any more. False if the gate has to stay open. */
  seal(): Promise<boolean>;
  /** The name of the node that made this key, if that is known to be another. */
  otherNodeWith(key: Key): string | undefined;
  /** Rejects if another node may have owned the pool. */
  assertUnrivalled(): Promise<void>;
  /** The same, and rejects without a lease or a member on the LUN. Returns a function that opens the data. */
  prove(): Promise<() => void>;
  /** Settles as the preemption does, and raises an alarm if the victim's writes may not have been aborted. */
  follow(victim: Key, preempt: () => Promise<void>): Promise<void>;
}

/** Enough for a takeover that a racer disturbs. After that, the next beat tries again. */
const ROUNDS = 6;

export class LunGuard {
  /** Why the storage does not enforce the pool here, or undefined if it does. */
  problem: string | undefined = 'it has not been reserved yet';
  readonly turns = new Turns();
  /** Whether the latest look found it reserved by this node. It may have a problem all the same. */
  isReserved = false;
  /** The keys that every read has shown since this node holds the reservation. Only their makers can have open data. */
  private earlier: readonly Key[] | undefined;

  constructor(
    readonly registration: Registration,
    private readonly tag: string,
    private readonly owner: LunOwner,
  ) {}

  /** Says so if this node's key has taken the place of another node's. The storage then cannot refuse just one of them. */
  get mixUp(): string | undefined {
    const twin = this.registration.replaced.map((key) => this.owner.otherNodeWith(key)).find(Boolean);
    return twin && `the storage takes this node for ${twin}. Give each node its own initiator name or NVMe host ID`;
  }

  /** Before a claim, whose writes need the key. Like the two below, it never rejects. */
  register(): Promise<void> {
    return this.step(async () => {
      this.registration.doubt();
      await this.enter();
    });
  }

  enforce(): Promise<void> {
    return this.step(async () => {
      const state = await this.prevail(true);
      if (!this.owner.isOpen()) (await this.owner.prove())();
      this.isReserved = state !== undefined;
      if (state) this.problem = this.problemIn(state);
    });
  }

  /** Removes the keys of earlier owners, for one that will not use the data. */
  evict(): Promise<void> {
    return this.step(() => this.prevail(false));
  }

  /** The pool's keys but this node's. */
  async otherKeys(): Promise<Key[]> {
    const { registration, tag } = this;
    const state = await registration.read().catch(unlessUnsupported);
    return state ? keysOfPool(state, tag).filter((key) => key !== registration.key) : [];
  }

  /** Rejects unless these keys are gone, and the writes that were made with them have been aborted. */
  remove(keys: readonly Key[]): Promise<void> {
    const { registration } = this;
    return this.turns.take(async () => {
      if (keys.length === 0) return;
      const state = await this.enter();
      registration.assertAnswered();
      for (const key of state ? holderLast(keys, state) : []) await registration.preempt(key).catch(unlessConflict);
      const left = (await this.otherKeys()).find((key) => keys.includes(key));
      if (left) throw new Error(state ? `the storage keeps the key 0x${left}` : this.problem);
    });
  }

  /** Rejects, and keeps the key, while a write may be under way: only a key lets the next owner abort that. */
  withdraw(ifHolder: 'release' | 'stay'): Promise<void> {
    return this.turns.take(async () => {
      if (!this.registration.isMade) return;
      const isSealed = await this.owner.seal();
      this.unreserved('this node has given it up');
      await this.registration.withdraw(ifHolder, isSealed);
    });
  }

  private step(work: () => Promise<unknown>): Promise<void> {
    return this.turns.take(async () => {
      await work().catch((error) => this.unreserved(messageOf(error)));
    });
  }

  private async prevail(reserves: boolean): Promise<LunState | undefined> {
    const { registration, owner } = this;
    // A key that came later may outlast its preemption (see holderLast). Its maker cannot prove, and never writes data.
    const tried = new Set<Key>();
    for (let round = 0; round < ROUNDS; round++) {
      const state = await this.enter();
      registration.assertAnswered();
      if (!state) return undefined;
      const others = this.rivalKeys(state);
      const isHolder = state.holder === registration.key;
      const earlier = others.filter((key) => !isHolder || (this.earlier?.includes(key) ?? true));
      this.earlier = isHolder ? earlier : undefined;
      const victims = others.filter((key) => earlier.includes(key) || !tried.has(key));
      const isUnreserved = reserves && state.holder === undefined;
      if (victims.length === 0 && !isUnreserved) return state;
      await owner.prove();
      for (const victim of holderLast(victims, state)) {
        const preempt = (): Promise<void> => registration.preempt(victim);
        const preemption = earlier.includes(victim) ? this.abort(victim, preempt) : preempt();
        await preemption.then(() => tried.add(victim), unlessConflict);
      }
      if (isUnreserved) await registration.reserve().catch(unlessConflict);
    }
    throw new Error('its keys keep changing');
  }

  /** An import may give up while the storage has not answered, and then tells the problem. */
  private async abort(victim: Key, preempt: () => Promise<void>): Promise<void> {
    const { problem } = this;
    this.problem &&= 'the storage has not confirmed the abort of the writes of an earlier owner';
    await this.owner.follow(victim, preempt).finally(() => (this.problem = problem));
  }

  /** Returns the state, with the key on every path that answers. Undefined for a LUN that is to be left alone. */
  private async enter(): Promise<LunState | undefined> {
    const { registration, owner, tag } = this;
    try {
      const state = await registration.read();
      // A key would undo the fencing of other software. But a reservation of this pool has to be taken over.
      const objection = foreignKeysOn(state, tag) ?? owner.objection();
      if (objection && !holdersOf(state).some((key) => isKeyOfPool(key, tag))) return this.unreserved(objection);
      const lacking = await registration.lacking(state);
      if (lacking.length > 0) {
        // Side by side, so that a node which has lost the pool learns of that while its writes drain.
        await allOf([owner.assertUnrivalled(), this.sealOrRefuse()]);
        await registration.register(lacking, keysOfPool(state, tag));
      }
      const now = lacking.length > 0 ? await registration.read() : state;
      if (now.keys.includes(registration.key)) return now;
      const foreign = foreignKeysOn(now, tag);
      if (foreign) return this.unreserved(foreign);
      throw new Error('the storage does not keep the key of this node');
    } catch (error) {
      if (isUnsupported(error)) return this.unreserved('the storage has no persistent reservations');
      throw error;
    }
  }

  private rivalKeys(state: LunState): Key[] {
    return this.owner.isAlone() ? keysOfPool(state, this.tag).filter((key) => key !== this.registration.key) : [];
  }

  private async sealOrRefuse(): Promise<void> {
    if (!(await this.owner.seal())) throw new Error(NEEDS_DM_GATE);
  }

  /** Why a LUN that this node has reserved may still take the writes of another. */
  private problemIn(state: LunState): string | undefined {
    const { registration, owner, tag } = this;
    const [stray] = this.rivalKeys(state);
    return (
      this.mixUp ??
      foreignKeysOn(state, tag) ??
      owner.objection() ??
      (stray && `the storage keeps the key 0x${stray} of a failed import. Export and import the pool`) ??
      registration.pathProblem
    );
  }

  private unreserved(problem: string): undefined {
    this.isReserved = false;
    this.problem = problem;
    return undefined;
  }
}
