/* Persistent reservations on one LUN, of the type "write exclusive, registrants only": import, enforcement, repair and
 * export, with data writes that land late. There is no time here. Clocks may stop, so an importer may take over at any
 * moment, and the old owner's gate stays open until that owner closes it.
 *
 * Shown: no data write of an old owner lands once a later owner's gate has opened, and an owner whose gate has opened
 * and whose blocks are intact is never preempted. With CALM: a node that is left alone finishes an import or a repair,
 * whatever the others have left behind.
 *
 * The exception is a gap: from an export, or from the moment that the target forgets its keys, until somebody reserves
 * again. A write that the target accepts in a gap, or has accepted when it forgets, belongs to no key. Nothing aborts
 * it, so it may land after the gap too. AFTER_EXPORT and AFTER_FORGETTING count those writes.
 *
 * Taken from claim.pml and resume.pml: a claim is one step, and wins only if no other has won since the activity check.
 * A node can tell whether another has claimed since it did.
 *
 * A node sends nothing while one of its reservation commands has no answer, so a late command is a pause.
 *
 * Two flags narrow a search, so that a counterexample owes nothing to the exception. With KEYS_PERSIST the target never
 * forgets. With UNDER_NEXT_OWNER a write counts only if it lands while a later owner holds the reservation.
 *
 * The properties hold even WITHOUT_NEW_KEY, WITHOUT_KEYS_BEFORE_BLOCKS or WITHOUT_KEYS_READ_BACK.
 */
#include "common.pml"

#ifndef NODES
#define NODES 2
#endif
#ifndef PATHS
#define PATHS 1
#endif
#define PATHS_OF(node) ((BIT(PATHS) - 1) << (node) * PATHS)
#define EVERYBODY (BIT(NODES) - 1)

/* Sets of paths. Those with the key of their node's latest attempt, those with the key of an earlier one, and the one
 * that holds the reservation. A registration replaces a path's key, and the reservation stays with the path. */
byte latest, earlier, holder;
/* The paths with data writes that the target has accepted and not carried out. */
byte stalled;
/* Sets of nodes. queued: data writes may still reach the target. ours: the blocks are that node's. unchanged: they are
 * as its activity check found them. */
byte open, queued, ours, unchanged;

mtype = { idle, claiming, owning, repairing, listing, verifying, preempting, reserving, confirming, proving,
          exporting, releasing, leaving };
mtype state[NODES] = idle;
/* The keys that a node has read and has yet to preempt. Key n is node n's latest, and NODES + n its earlier ones. */
byte listed[NODES];

/* Only for the properties. deposed: a later owner's gate has opened. established: its gate has opened, and its blocks
 * are intact. */
byte deposed, established;
bool gap;
bool no_late_write = true;
bool owner_keeps_key = true;

#define me _pid
#define MINE PATHS_OF(me)
#define REGISTERED (latest | earlier)
#define MAY_WRITE(paths) (!holder || REGISTERED & (paths))
#define WITH_KEY(key) (((key) < NODES -> latest : earlier) & PATHS_OF((key) % NODES))
#define KEY(key) (((key) < 2 * NODES && WITH_KEY(key)) << (key))
#define OTHER_KEYS ((KEY(0) | KEY(1) | KEY(2) | KEY(3) | KEY(4) | KEY(5)) & ~BIT(me))
#define HOLDS(node) (holder & latest & PATHS_OF(node))
#define ENFORCES(node) (HAS(established & open, node) && HOLDS(node))

/* A node that does not preempt or reserve is not the holder, so those mutations must also ask less of the read-back. */
#if defined WITHOUT_PREEMPT || defined WITHOUT_RESERVE
#define CONFIRMED (latest & MINE)
#elif defined WITHOUT_KEYS_READ_BACK
#define CONFIRMED true
#else
#define CONFIRMED HOLDS(me)
#endif

#ifdef CALM
/* The node that is left alone. The others stand still, and nothing fails. */
byte alone;
#else
#define alone 0
#endif
#define IN(step) (state[me] == step && (!alone || HAS(alone, me)))

/* Commands that a node has given up waiting for, and that may yet be carried out. */
#if defined WITHOUT_ANSWER_BEFORE_OPENING || defined WITHOUT_ANSWER_BEFORE_PREEMPT
#define LATE_REGISTRATION
bool late_registration[NODES];
#endif
#ifdef WITHOUT_ANSWER_BEFORE_REGISTERING
byte late_preempt[NODES];
#endif

/* Any path may be down, or have come up without a key. */
inline any_path() {
#if PATHS == 1
  path = MINE
#else
  if
  :: path = BIT(me * PATHS)
  :: !alone -> path = BIT(me * PATHS + 1)
  fi
#endif
}

inline register(paths) {
  latest = latest | paths;
  earlier = earlier & ~paths
}

inline unregister() {
  holder = holder & ~(latest & path);
  latest = latest & ~path
}

/* The reservation passes to the sender in the same step. */
inline preempt(key) {
  victims = WITH_KEY(key);
  require(owner_keeps_key, !(victims && HAS(established, key)));
  holder = (holder & victims -> path : holder);
  latest = latest & ~victims;
  earlier = earlier & ~victims;
#ifndef WITHOUT_ABORT
  stalled = stalled & ~victims;
#endif
  victims = 0
}

inline close_gate() {
  open = open & ~BIT(me)
}

/* The node waits until its writes have landed or failed. An open gate lets more in. */
inline drain() {
  queued = queued & (open | ~BIT(me));
  stalled = stalled & ~MINE
}

inline write_blocks(owner) {
  ours = owner;
  unchanged = 0;
  established = 0
}

inline enter(next) {
  state[me] = next;
  listed[me] = 0
}

inline stop(next) {
  enter(next);
  close_gate();
  ours = ours & ~BIT(me); unchanged = unchanged & ~BIT(me); established = established & ~BIT(me)
}

/* A step goes on if its condition holds. If not, the node is back where it may audit or repair, or it is out. */
inline go_on(condition, next, otherwise) {
  if
  :: condition -> state[me] = next
  :: else ->
     require(makes_progress, !alone);
     if
     :: otherwise == leaving -> stop(leaving)
     :: else -> enter(otherwise)
     fi
  fi
}

/* Nobody can have read the new key. */
inline new_key() {
  earlier = earlier | latest & MINE;
  latest = latest & ~MINE;
  for (key : 0 .. NODES - 1) {
    listed[key] = listed[key] & ~BIT(me) | (PATHS > 1 && HAS(listed[key], me)) << NODES + me
  }
#ifdef WITHOUT_ANSWER_BEFORE_REGISTERING
  late_preempt[1 - me] = 0;
#endif
#ifdef LATE_REGISTRATION
  late_registration[me] = false;
#endif
  key = 0
}

active [NODES] proctype node() {
  byte path, key, victims;

  do
  /* An import. The activity check and the first registration are one step, since the check only reads. */
  :: atomic {
       IN(idle) ->
       any_path();
       d_step {
#ifndef WITHOUT_DRAIN_BEFORE_IMPORT
         drain();
#endif
#ifndef WITHOUT_NEW_KEY
         new_key();
#endif
#ifndef WITHOUT_KEY_BEFORE_CLAIM
         register(path);
#endif
         unchanged = unchanged | BIT(me);
         state[me] = claiming;
         path = 0
       }
     }
#if PATHS > 1 && !defined WITHOUT_KEY_BEFORE_CLAIM
  :: d_step { (IN(claiming) || IN(listing) && !HAS(queued, me)) && !alone -> register(MINE) }
#endif
  :: d_step {
       IN(claiming) ->
       go_on(HAS(unchanged, me) && MAY_WRITE(MINE), listing, leaving);
       if
       :: state[me] == listing ->
          write_blocks(BIT(me));
          deposed = deposed & ~BIT(me);
#ifdef WITHOUT_KEY_BEFORE_CLAIM
          state[me] = repairing
#endif
       :: else
       fi
     }

  /* Enforcement. An audit or a resume starts it with the gate and the writes as they are. */
  :: d_step {
       IN(listing) || IN(owning) && !alone ->
#ifndef WITHOUT_PREEMPT
       listed[me] = OTHER_KEYS;
#endif
#if defined WITHOUT_KEYS_BEFORE_BLOCKS
       state[me] = verifying
#elif defined WITHOUT_BLOCKS_BEFORE_PREEMPT
       state[me] = (listed[me] -> preempting : reserving)
#else
       state[me] = (listed[me] -> verifying : reserving)
#endif
     }
#ifdef WITHOUT_ANSWER_BEFORE_OPENING
  :: d_step { IN(verifying) && !late_registration[me] -> go_on(HAS(ours, me), preempting, leaving) }
#else
  :: d_step { IN(verifying) -> go_on(HAS(ours, me), preempting, leaving) }
#endif
  :: atomic {
       IN(preempting) && listed[me] ->
       any_path();
       pick(key, listed[me]);
       d_step {
         go_on(latest & path, preempting, owning);
         if
         :: state[me] == preempting ->
            preempt(key);
            listed[me] = listed[me] & ~BIT(key);
            state[me] = (listed[me] -> preempting : reserving)
         :: else
         fi;
         path = 0; key = 0
       }
     }
#ifdef WITHOUT_KEYS_BEFORE_BLOCKS
  :: d_step { IN(preempting) -> listed[me] = OTHER_KEYS }
#endif
  /* The keys that it listed have been replaced. */
  :: d_step { IN(preempting) && !listed[me] -> state[me] = reserving }
  :: atomic {
       IN(reserving) ->
       any_path();
       d_step {
         go_on(holder || latest & path, confirming, owning);
#ifndef WITHOUT_RESERVE
         holder = (holder -> holder : latest & path);
#endif
         gap = gap && !holder;
         path = 0
       }
     }
  :: d_step { IN(confirming) -> go_on(CONFIRMED, proving, owning) }
  /* The gate opens in the step of the read. A pause between the two is a gate through which nothing comes yet. */
  :: d_step {
#ifdef WITHOUT_ANSWER_BEFORE_PREEMPT
       IN(proving) && !late_registration[me] ->
#else
       IN(proving) ->
#endif
#ifdef WITHOUT_BLOCKS_BEFORE_OPENING
       state[me] = owning;
#else
       go_on(HAS(ours, me), owning, leaving);
#endif
       open = open | (state[me] == owning) << me;
       queued = queued | open;
       established = established | ours & BIT(me);
       deposed = deposed | HAS(ours, me) * (EVERYBODY & ~BIT(me))
     }

  /* A repair, for any reason or none. */
  :: d_step {
       IN(owning) && !alone ->
#ifndef WITHOUT_GATE_CLOSED_FIRST
       close_gate();
#endif
#ifndef WITHOUT_DRAIN_BEFORE_REPAIR
       drain();
#endif
       state[me] = repairing
     }
  :: atomic { IN(repairing) -> any_path(); d_step { register(path); state[me] = listing; path = 0 } }

  /* An export. */
  :: d_step {
       IN(owning) && HAS(open, me) && !alone ->
       close_gate();
#ifndef WITHOUT_DRAIN_BEFORE_RELEASE
       drain();
#endif
       state[me] = exporting
     }
  :: d_step {
       IN(exporting) ->
       if
       :: MAY_WRITE(MINE) -> write_blocks(0); stop(releasing)
       :: else -> stop(leaving)
       fi
     }
  :: atomic {
       IN(releasing) && latest & MINE ->
       any_path();
       d_step {
#ifndef AFTER_EXPORT
         gap = gap || holder & latest & path;
#endif
         unregister();
         path = 0
       }
     }

  /* A loser, or an owner after a fault. If it holds the reservation, its key stays for the next winner to preempt. */
  :: atomic {
#ifdef WITHOUT_HOLDER_STAYING
       IN(leaving) && latest & MINE ->
#else
       IN(leaving) && latest & MINE && !HOLDS(me) ->
#endif
       any_path();
       d_step {
#ifndef WITHOUT_DRAIN_BEFORE_RELEASE
         drain();
#endif
         unregister();
         path = 0
       }
     }
  /* It may give up anywhere. To go on to idle at once is a crash, which leaves its keys and its writes. */
  :: d_step { state[me] != idle && state[me] != leaving && state[me] != releasing && !alone -> stop(leaving) }
  :: d_step { (IN(leaving) || IN(releasing)) && !alone -> state[me] = idle }

  /* A queued write reaches the target, and a stalled one lands. Either may stand for any number of them. */
  :: atomic {
       HAS(queued, me) && !gap && !alone ->
       any_path();
       d_step { stalled = stalled | (MAY_WRITE(path) -> path : 0); path = 0 }
     }
  :: d_step {
#ifdef UNDER_NEXT_OWNER
       stalled & MINE && HAS(deposed, me) && (ENFORCES(0) || ENFORCES(1) || ENFORCES(2)) ->
#else
       stalled & MINE && HAS(deposed, me) ->
#endif
       require(no_late_write, false)
     }

#ifdef LATE_REGISTRATION
  :: d_step { IN(repairing) -> late_registration[me] = true }
  :: d_step { late_registration[me] -> register(MINE); late_registration[me] = false }
#endif
#ifdef WITHOUT_ANSWER_BEFORE_REGISTERING
  :: d_step { IN(preempting) -> late_preempt[me] = listed[me]; enter(owning) }
  :: d_step {
       HAS(late_preempt[me], 1 - me) && latest & MINE ->
       path = MINE; key = 1 - me;
       preempt(key);
       late_preempt[me] = 0; path = 0; key = 0
     }
#endif

#ifdef CALM
  :: d_step { !alone && (state[me] == idle || state[me] == repairing && HAS(ours, me)) -> alone = BIT(me) }
  :: atomic { HAS(alone, me) && timeout -> require(makes_progress, ENFORCES(me)) }
#endif
  od
}

#ifndef KEYS_PERSIST
active proctype target() {
  do
  :: d_step {
       !alone ->
       latest = 0; earlier = 0; holder = 0;
#ifndef AFTER_FORGETTING
       gap = true;
       stalled = 0
#endif
     }
  od
}
#endif
