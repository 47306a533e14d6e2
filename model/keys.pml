/* The reservation keys of a shared pool, on one LUN (src/protocol/sharing/dead-keys.ts and clearing.ts).
 *
 * Shown: no owner with an open gate loses its key. An owner whose place has been taken has no key by the time that
 * place is free again, which an eviction waits for. So it cannot write even if its clocks stood still.
 *
 * Taken from places.pml: the lock and each place have one holder, and a joiner's second read sees every commit that
 * came after its first. Taken from reservation.pml: a preemption aborts the key's writes, and a node that registers
 * again opens its gate only after it has proved that it has its place.
 *
 * Each node has a place of its own here, and each import a new key. A preemption may be sent long after the lock is
 * lost.
 */
#include "common.pml"

#ifndef NODES
#define NODES 2
#endif

bool owner_keeps_key = true;
bool dead_loses_key = true;

/* A deposed node has lost its place, and goes on writing. */
mtype = { idle, surveyed, registered, claimed, open, deposed, taken, listed, committed, chosen };
mtype state[NODES] = idle;
/* Sets of nodes. The LUN has its key. The labels have changed since its first read. */
byte keys, outdated;
/* Sets of places. It is not clean. It has blocks with the open id of the node's latest key. */
byte used, shown;

/* The holder of the lock: the places that it has taken, and the keys that it has read, or has chosen to preempt. */
mtype task = idle;
byte vacated, doomed;
/* Those that earlier holders have chosen. */
byte late;

#define me _pid
#define ADD(set, node) set = set | BIT(node)
#define DROP(set, node) set = set & ~BIT(node)
#define ARE(what) ((state[0] == what) | (state[1] == what) << 1 | (NODES > 2 && state[2 % NODES] == what) << 2)

active [NODES] proctype node() {
  do
  :: d_step { state[me] == idle -> state[me] = surveyed; DROP(outdated, me) }
  :: d_step {
       state[me] == surveyed ->
       state[me] = registered; ADD(keys, me); DROP(shown, me);
#ifndef WITHOUT_NEW_KEY
       DROP(doomed, me); DROP(late, me)
#endif
     }
  :: d_step { state[me] == registered && !HAS(used, me) -> state[me] = claimed; ADD(used, me); ADD(shown, me) }
  :: d_step {
       state[me] == claimed && !HAS(outdated, me) ->
       state[me] = open;
       require(owner_keeps_key, HAS(keys, me))
     }
  /* An export, which leaves its key while a node is evicted, and a crash. */
  :: d_step { state[me] == claimed || state[me] == open -> state[me] = idle; DROP(used, me); DROP(shown, me) }
  :: d_step { state[me] == idle -> DROP(keys, me) }
  :: d_step { state[me] != idle -> state[me] = idle }
  od
}

inline preempt(set) {
  pick(at, set);
  d_step {
    require(owner_keeps_key, state[at] != open);
    DROP(keys, at); DROP(set, at); at = 0
  }
}

#ifdef WITHOUT_IGNORING_VACATED
#define SHELTERED shown
#else
#define SHELTERED (shown & ~vacated)
#endif

active proctype lock() {
  byte at;

  do
  :: d_step { task == idle -> task = taken }
  /* The wait and the claim. Old blocks may stay on a device that the claim does not reach. */
  :: atomic {
       task == taken && used & ~vacated ->
       pick(at, used & ~vacated);
       d_step {
         ADD(vacated, at);
         state[at] = (state[at] == open -> deposed : (state[at] == claimed -> idle : state[at]));
         at = 0
       }
     }

#if defined WITHOUT_KEYS_FIRST
  :: d_step { task == taken -> task = listed; outdated = BIT(NODES) - 1 }
  :: d_step { task == listed -> task = committed; doomed = keys }
  :: d_step { task == committed -> task = chosen; doomed = doomed & ~SHELTERED }
#elif defined WITHOUT_PLACES_LAST
  :: d_step { task == taken -> task = listed; doomed = keys }
  :: d_step { task == listed -> task = committed; doomed = doomed & ~SHELTERED }
  :: d_step { task == committed -> task = chosen; outdated = BIT(NODES) - 1 }
#else
  :: d_step { task == taken -> task = listed; doomed = keys }
  :: d_step { task == listed -> task = committed; outdated = BIT(NODES) - 1 }
  :: d_step { task == committed -> task = chosen; doomed = doomed & ~SHELTERED }
#endif
  :: atomic { task == chosen && doomed -> preempt(doomed) }
  :: atomic { preempt(late) }

  /* The clean marks. */
  :: d_step {
#ifdef WITHOUT_PREEMPT_BEFORE_MARKS
       task == chosen ->
#else
       task == chosen && !doomed ->
#endif
       require(dead_loses_key, !(ARE(deposed) & vacated & keys));
       used = used & ~vacated; shown = shown & ~vacated; vacated = 0
     }
  :: d_step { task != idle -> late = late | (task == chosen -> doomed : 0); task = idle; vacated = 0; doomed = 0 }
  od
}
