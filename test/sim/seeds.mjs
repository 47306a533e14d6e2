/** The pool has several owners in the histories from this seed on. */
export const FIRST_SHARED_SEED = 1_000_000_000;
