import type { CutMember } from './member-leases.ts';
import type { GateMember } from './source.ts';

/** The data that a gate stands in front of. */
export interface GatedData {
  /** Looks for the data that has not been found yet, and reserves it if the pool has reservations. */
  locate(): Promise<void>;
  members(): GateMember[];
  /** Throws if too little has been found to import the pool. */
  assertEnough(): void;
  onHeld(): void;
  /** Why the data needs a new import after these cuts, if it does. */
  objectionToCuts(cuts: readonly CutMember[]): string | undefined;
  /** Why the gate must never open again, if anything shows that. Rejects while that cannot be told. */
  objectionToResume(): Promise<string | undefined>;
  /** After a takeover: the paths of the data that has refused this node's writes since. Undefined without reservations. */
  refusedPaths?(): Promise<readonly string[]> | undefined;
}
