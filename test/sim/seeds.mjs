/** The pool has several owners in the histories from this seed on. */
export const FIRST_SHARED_SEED = 1_000_000_000;

/**
 * Any further I/O makes another history of a seed. These edits leave out the beats between an owner's first and its
 * open gate, for the seeds that reach a rare state only without them.
 */
export const ONE_FIRST_BEAT = ['sharing/take-place.ts', 'open-pool.ts'].map((file) => [
  file,
  'await leaveEvidence(ownership);',
  '',
]);
