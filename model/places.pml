/* Joiners and the holder of the lock, in a pool whose voters stay the same (src/protocol/sharing/take-place.ts,
 * lock.ts, owners.ts, eviction/evict.ts and open-pool.ts).
 *
 * Shown: no more open gates than the labels allow, unless a change of that number was cut short. None beside an owner
 * that has the pool alone, or one of another cluster. None on a node whose eviction has returned. Of two nodes that
 * evict each other, one at most succeeds.
 *
 * Taken from lease.pml, for the lock and for each place: it has one holder at a time, every quorum shows that holder,
 * and whoever claims it after the wait ends the holder's lease for good. A suspended owner may resume, so it counts as
 * open, and so does one that has crashed. The lock may be lost at any step, which covers a sole owner that is ousted.
 * Taken from voters.pml: a later holder's configurations outrank an earlier one's.
 *
 * Labels are written one device at a time, and may land after the lock is lost. Each read sees any quorum, in one step.
 * RESIZE, ALONE, UNSHARE and EVICT say what a holder of the lock may do. With CLUSTERS, node 0 is of another cluster.
 * The product shares a pool among two owners or more. Here one is allowed too, so that two nodes can be too many.
 */
#include "common.pml"
#include "labels.pml"

#ifndef NODES
#define NODES 2
#endif
#ifndef PLACES
#define PLACES 2
#endif
#define ADMITS(set) (2 * SIZE(set) > DEVICES)
#define RENEWS(set) (!ADMITS(ALL & ~(set)))

/* A configuration is one number, and the newer one is the greater. 0 is none. Only nodes 0 and 1 are ever evicted. */
#define VERSION(config) ((config) >> 8)
#define CONTENT(config) ((config) & 255)
#define OWNERS(config) ((config) & 3)
#define PAUSED 4
#define UNSHARED 8
#define EVICTED(node) (16 << (node))
#define IS(config, flags) (((config) & (flags)) != 0)

/* In a place, instead of a node. */
#define CLEAN NODES

bool within_places = true;
bool exclusive_alone = true;
bool one_cluster = true;
bool evicted_stays_out = true;
bool one_survives = true;

short label[DEVICES] = 256 + PLACES;
/* A configuration whose writes are still on their way, to any of the devices. */
short late;
byte place[PLACES] = CLEAN;

mtype = { idle, surveyed, claimed, confirmed, open, tidying, ready, pausing, resizing, evicting, alone };
mtype state[NODES] = idle;
short found[NODES];

/* The lock: what its holder does, and which node that is. */
mtype task = idle;
byte actor;
short config;
bool committing;
/* The places that it has yet to look at. */
byte unchecked;
/* Whether it has the pool alone, and has opened its gate. */
bool alone_open;

/* Only for the properties: a change of OWNERS was cut short, and the nodes whose eviction has returned. */
bool unsettled;
byte out;

#define me _pid
#define victim (1 - actor)
#define OPEN(node) (node < NODES && state[node % NODES] == open)
#define GATES (OPEN(0) | OPEN(1) << 1 | OPEN(2) << 2)
#define EVERY_PLACE (BIT(PLACES) - 1)
#define IS_STRANGER(node) (node < NODES && (node == 0) != (me == 0))

#if defined CLUSTERS && !defined WITHOUT_LOOK_FOR_STRANGERS
#define SEES_STRANGER (IS_STRANGER(place[0]) || IS_STRANGER(place[1 % PLACES]) || IS_STRANGER(place[2 % PLACES]))
#else
#define SEES_STRANGER false
#endif
#ifdef WITHOUT_ONLY_CLEAN
#define IS_FREE(which) true
#else
#define IS_FREE(which) (place[which] == CLEAN)
#endif
#if defined WITHOUT_SECOND_READ
#define CONFIRMS(set) true
#elif defined WITHOUT_QUORUM_TO_CONFIRM
#define CONFIRMS(set) (VERSION(NEWEST(set)) <= VERSION(found[me]))
#else
#define CONFIRMS(set) (ADMITS(set) && VERSION(NEWEST(set)) <= VERSION(found[me]))
#endif
#ifdef WITHOUT_COMMIT
#define COMMITS(set) (set != 0)
#else
#define COMMITS(set) RENEWS(set)
#endif

/* Only the order of the versions matters. Numbering those in use from 1 keeps the search finite.
 * The devices are all alike, so they are kept in the order of their labels. */
hidden int in_use, each, below, owner;
#define NOTE(config) in_use = in_use | BIT(VERSION(config))
inline rank(it) {
  below = in_use & (BIT(VERSION(it)) - 1);
  it = (SIZE(below) + SIZE(below >> 6)) << 8 | CONTENT(it)
}
inline order(one, other) {
  below = label[one] + label[other];
  label[other] = MAX(label[one], label[other]);
  label[one] = below - label[other]
}
inline renumber() {
#if DEVICES == 2
  order(0, 1);
#elif DEVICES == 3
  order(0, 1); order(1, 2); order(0, 1);
#endif
  in_use = 1; NOTE(config); NOTE(late);
  for (each : 0 .. DEVICES - 1) { NOTE(label[each]) }
  for (each : 0 .. NODES - 1) { NOTE(found[each]) }
  rank(config); rank(late);
  for (each : 0 .. DEVICES - 1) { rank(label[each]) }
  for (each : 0 .. NODES - 1) { rank(found[each]) }
  skip
}

inline check_gates() {
  require(exclusive_alone, !alone_open || !GATES);
  require(evicted_stays_out, !((GATES | alone_open << actor) & out));
#ifdef CLUSTERS
  require(one_cluster, !OPEN(0) || GATES == 1)
#endif
}

inline leave(who) {
  state[who] = idle; found[who] = 0;
  for (each : 0 .. PLACES - 1) { place[each] = (place[each] == who -> CLEAN : place[each]) }
  renumber()
}

/* A claim after the wait, and the clean marks. */
inline clear(which) {
  owner = place[which];
  if
  :: owner != CLEAN -> leave(owner)
  :: else
  fi
}

active [NODES] proctype node() {
  byte set, at;

  do
  :: atomic {
       state[me] == idle ->
       any_devices();
       d_step {
         found[me] = NEWEST(set);
         if
         :: !ADMITS(set) || IS(found[me], UNSHARED) -> found[me] = 0
#ifndef WITHOUT_COMMITTED_TO_JOIN
         :: !ADMITS(set & HAVING(found[me])) -> found[me] = 0
#endif
#ifndef WITHOUT_HEEDING_PAUSE
         :: IS(found[me], PAUSED) -> found[me] = 0
#endif
#ifndef WITHOUT_REFUSAL_TO_JOIN
         :: IS(found[me], EVICTED(me)) -> found[me] = 0
#endif
         :: else -> state[me] = surveyed
         fi;
         set = 0
       }
     }
  :: atomic {
       state[me] == surveyed ->
       pick(at, BIT(OWNERS(found[me])) - 1);
       d_step {
         if
         :: IS_FREE(at) -> place[at] = me; state[me] = claimed; found[me] = found[me] & ~255
         :: else
         fi;
         at = 0
       }
     }
  /* The second survey: the labels, and then the other places. */
  :: atomic {
       state[me] == claimed ->
       any_devices();
       d_step {
         if
         :: CONFIRMS(set) -> state[me] = confirmed; found[me] = 0; renumber()
         :: else
         fi;
         set = 0
       }
     }
  :: d_step { state[me] == confirmed && !SEES_STRANGER -> state[me] = open; check_gates() }
  :: d_step { state[me] != idle -> leave(me) }
  od
}

inline commit(content) {
  config = 15 << 8 | CONTENT(content);
  committing = true;
  renumber()
}

/* A change that takes something away is followed by a look at every place. */
inline narrow(next, content) {
  task = next;
  unchecked = EVERY_PLACE;
  commit(content)
}

inline unlock() {
  task = idle; actor = 0; config = 0; committing = false; unchecked = 0; alone_open = false;
  renumber()
}

#ifdef WITHOUT_REFUSAL_OF_LOCK
#define REFUSES(config, node) false
#else
#define REFUSES(config, node) IS(config, EVICTED(node))
#endif
#define DOES(what) (task == what && !committing)
#define MAY_CHANGE (DOES(ready) || DOES(alone))
#ifdef WITHOUT_COMMIT_FIRST
#define MAY_LOOK true
#else
#define MAY_LOOK !committing
#endif
#ifdef WITHOUT_CLEARING
#define IS_PICKED(which) false
#else
#define IS_PICKED(which) (place[which] != CLEAN && (task == pausing || task == resizing && which >= OWNERS(config) || \
                          task == evicting && place[which] == victim))
#endif

active proctype lock() {
  byte set, at;

  do
  :: atomic {
       task == idle ->
       any_devices();
#ifdef EVICT
       pick(actor, 3);
#endif
       d_step {
         config = NEWEST(set);
         if
         :: !ADMITS(set) || REFUSES(config, actor) -> unlock()
         :: else ->
            require(within_places, unsettled || SIZE(GATES) <= OWNERS(config));
            task = (IS(config, UNSHARED) -> alone : tidying);
            if
            :: set != ALL || !IS(config, UNSHARED) && HAVING(config) != ALL -> commit(config)
            :: else
            fi
         fi;
         set = 0
       }
     }
  :: d_step { DOES(tidying) && !IS(config, PAUSED) -> task = ready }
  :: d_step { DOES(tidying) && IS(config, PAUSED) -> task = ready; commit(config & ~PAUSED) }

  :: atomic {
       committing && HAVING(config) != ALL ->
       pick(at, ALL & ~HAVING(config));
       d_step { label[at] = config; at = 0; renumber() }
     }
  /* Every quorum now has something newer than the late writes. */
  :: d_step { committing && COMMITS(HAVING(config)) -> committing = false; late = 0; renumber() }

  :: atomic {
       unchecked && MAY_LOOK ->
       pick(at, unchecked);
       d_step {
         if
         :: IS_PICKED(at) -> clear(at)
         :: else
         fi;
         unchecked = unchecked & ~BIT(at); at = 0
       }
     }
  /* For a joiner that finds no free place. */
  :: atomic { DOES(ready) -> pick(at, EVERY_PLACE); d_step { clear(at); at = 0 } }

#ifdef RESIZE
  :: atomic {
       DOES(ready) ->
       pick(at, EVERY_PLACE << 1);
       d_step {
         unsettled = unsettled || at < OWNERS(config);
         set = OWNERS(config);
         narrow(resizing, config & ~3 | at);
#ifdef WITHOUT_LOOK_AT_EVERY_RESIZE
         unchecked = (at < set -> unchecked : 0);
#endif
         at = 0; set = 0
       }
     }
  :: d_step { DOES(resizing) && !unchecked -> task = ready; unsettled = false }
#endif

#ifdef ALONE
#ifdef WITHOUT_LOOK_AFTER_OLD_PAUSE
  :: d_step { DOES(tidying) && IS(config, PAUSED) -> task = alone }
#endif
  :: d_step { DOES(tidying) || DOES(ready) -> narrow(pausing, config | PAUSED) }
  :: d_step { DOES(pausing) && !unchecked -> task = alone }
  :: d_step { DOES(alone) && !alone_open -> alone_open = true; check_gates() }
#endif
#ifdef UNSHARE
  :: d_step { DOES(alone) && !IS(config, UNSHARED) -> commit(config | UNSHARED) }
#ifdef WITHOUT_PAUSE_TO_SHARE
  :: d_step { DOES(alone) && IS(config, UNSHARED) -> commit(config & ~(UNSHARED | PAUSED)) }
#else
  :: d_step { DOES(alone) && IS(config, UNSHARED) -> commit(config & ~UNSHARED) }
#endif
#endif

#ifdef EVICT
#ifdef WITHOUT_COMMIT_AT_EVERY_EVICTION
  :: d_step { MAY_CHANGE && IS(config, EVICTED(victim)) -> task = evicting; unchecked = EVERY_PLACE }
#endif
  :: d_step {
       MAY_CHANGE ->
       unchecked = (task == alone -> 0 : EVERY_PLACE);
       task = evicting;
       commit(config | EVICTED(victim))
     }
  :: d_step {
       DOES(evicting) && !unchecked ->
       out = out | BIT(victim);
       require(one_survives, out != 3);
       check_gates();
       task = (IS(config, PAUSED) -> alone : ready)
     }
  /* Letting a node in again counts from its first write. */
  :: d_step { MAY_CHANGE && IS(config, EVICTED(victim)) -> out = out & ~BIT(victim); commit(config & ~EVICTED(victim)) }
#endif

  /* A release, a crash, a lapse, or a refusal because an owner lives. */
  :: d_step { task != idle -> unlock() }
#ifdef LATE_LABEL
  :: d_step { committing && !late -> late = config; unlock() }
  /* It replaces one of the device's four labels, so what the device says does not go back. */
  :: atomic {
       late ->
       pick(at, ALL);
       d_step {
#if defined RESIZE && !defined LATE_RAISE
         /* It may be a change of OWNERS, which nobody finishes. */
         unsettled = true;
#endif
         label[at] = MAX(label[at], late);
         at = 0;
         renumber()
       }
     }
#endif
  od
}
