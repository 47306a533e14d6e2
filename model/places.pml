/* A pool with several owners: who gets one of its places, and the exclusive owner that needs them all.
 * This is a design. No code implements it yet.
 *
 * The roster in the labels says which import has each place. An owner beats in the page of its place, and its lease
 * and the wait for it are those of a single owner. The twelve MMP blocks and their claim are a mutex, which a node
 * holds to join or to resume. An exclusive owner keeps it.
 *
 * Shown: never more open gates than places, none beside an exclusive owner, and no resume by an owner that has lost
 * its place or has been passed by an exclusive one.
 *
 * Taken from lease.pml: one node has the mutex at a time, and it can lose it at any moment, but not while it can still
 * write under it. Taken from voters.pml: whoever has the mutex sees every roster that an earlier holder has relied on.
 *
 * Time passes in ticks of one interval. The wait equals the lease here, so nothing rests on the margin.
 */
#include "common.pml"

#ifndef NODES
#define NODES 2
#endif
#ifndef PLACES
#define PLACES 1
#endif
#ifndef DEVICES
#define DEVICES 2
#endif
#define LEASE 2
#ifndef WAIT
#define WAIT LEASE
#endif
#define ALL (BIT(DEVICES) - 1)
#define ADMITS(set) (2 * SIZE(set) > DEVICES)
#define RENEWS(set) (!ADMITS(ALL & ~(set)))

/* In the roster, in place of a node. An import that has crashed keeps its place. */
#define NOBODY NODES
#define CRASHED (NODES + 1)

bool within_places = true;
bool exclusive_alone = true;

mtype = { idle, watching, joining, sharing, suspended, exclusive };
mtype state[NODES] = idle;
byte mutex = NOBODY;
byte roster[PLACES] = NOBODY;
byte place[NODES], lease[NODES], wait[NODES];
/* What is left of a lease counted from the start of the latest beat, and the devices that this beat has reached. */
byte beat[NODES], written[NODES];
/* For each node and place: the devices on which that page is unchanged since the node began to watch. */
byte seen[NODES * PLACES];
/* Only for the properties: its place has gone to another, or an exclusive owner has had the pool. */
bool deposed[NODES];

#define me _pid
#define SEEN(node, which) seen[(node) * PLACES + (which)]
#define SHARES(node) (node < NODES && state[node % NODES] == sharing && lease[node % NODES] > 0)
#define EXCLUDES(node) (node < NODES && state[node % NODES] == exclusive && lease[node % NODES] > 0)
#define SHARERS (SHARES(0) + SHARES(1) + SHARES(2))
#define EXCLUDERS (EXCLUDES(0) + EXCLUDES(1) + EXCLUDES(2))
#ifdef WITHOUT_QUIET_QUORUM
#define QUIET(which) (wait[me] == 0 && SEEN(me, which) != 0)
#else
#define QUIET(which) (wait[me] == 0 && ADMITS(SEEN(me, which)))
#endif
#define IS_FREE(which) (roster[which] == NOBODY || QUIET(which))
#define FREE (IS_FREE(0) | ((PLACES > 1 && IS_FREE(PLACES - 1)) << 1))
#ifdef WITHOUT_MUTEX_KEPT
#define KEPT false
#else
#define KEPT (EXCLUDERS > 0)
#endif
#ifdef WITHOUT_FIRST_BEAT
#define HAS_BEATEN true
#else
#define HAS_BEATEN RENEWS(written[me])
#endif
#if defined WITHOUT_BEAT_UNDER_MUTEX || defined WITHOUT_MUTEX_TO_RESUME
#define IN_TIME true
#else
#define IN_TIME (mutex == me)
#endif

inline enter(next) {
  state[me] = next;
  lease[me] = 0; wait[me] = 0; beat[me] = 0; written[me] = 0;
  SEEN(me, 0) = 0; SEEN(me, PLACES - 1) = 0
}

inline unlock() {
  mutex = (mutex == me -> NOBODY : mutex)
}

inline stop(successor) {
  roster[place[me]] = (roster[place[me]] == me -> successor : roster[place[me]]);
  enter(idle);
  place[me] = 0;
  deposed[me] = false;
  unlock()
}

inline depose(which) {
  if
  :: roster[which] < NODES -> deposed[roster[which]] = true
  :: else
  fi
}

inline begin_to_join() {
  enter(joining);
  lease[me] = LEASE; beat[me] = LEASE
}

inline check_gates() {
  require(within_places, SHARERS <= PLACES);
  require(exclusive_alone, EXCLUDERS == 0 || EXCLUDERS + SHARERS == 1);
  require(no_resume_over_owner, !deposed[me])
}

active [NODES] proctype node() {
  byte at, set;

  do
  :: d_step { state[me] == idle -> enter(watching); SEEN(me, 0) = ALL; SEEN(me, PLACES - 1) = ALL; wait[me] = WAIT }
  :: d_step { (state[me] == watching || state[me] == suspended) && mutex != me && !KEPT -> mutex = me }

  /* The pages are read once more under the mutex, since their owners may have resumed until then. */
  :: atomic {
       state[me] == watching && mutex == me && FREE ->
       set = FREE;
       pick(at, set);
       d_step { depose(at); roster[at] = me; place[me] = at; begin_to_join(); at = 0; set = 0 }
     }
  :: d_step {
#ifdef WITHOUT_ALL_GONE
       state[me] == watching && mutex == me && FREE ->
#else
       state[me] == watching && mutex == me && FREE == BIT(PLACES) - 1 ->
#endif
       depose(0); depose(PLACES - 1);
#ifndef WITHOUT_ROSTER_CLEARED
       roster[0] = NOBODY; roster[PLACES - 1] = NOBODY;
#endif
       enter(exclusive); lease[me] = LEASE;
       check_gates()
     }
#ifdef WITHOUT_ROSTER_CHECK
  :: d_step { state[me] == suspended && mutex == me -> begin_to_join() }
#else
  :: d_step { state[me] == suspended && mutex == me && roster[place[me]] == me -> begin_to_join() }
#endif
#ifdef WITHOUT_MUTEX_TO_RESUME
  :: d_step { state[me] == suspended && roster[place[me]] == me -> begin_to_join() }
#endif

  /* The gate opens after a first beat that has landed under the mutex. The next holder sees that beat. */
  :: d_step { state[me] == joining && lease[me] > 0 && HAS_BEATEN && IN_TIME -> state[me] = sharing; unlock(); check_gates() }

  :: d_step { SHARES(me) && beat[me] < LEASE -> beat[me] = LEASE; written[me] = 0 }
  :: atomic {
       beat[me] > 0 && written[me] != ALL ->
       set = ALL & ~written[me];
       pick(at, set);
       d_step {
         written[me] = written[me] | BIT(at);
         for (set : 0 .. NODES - 1) { SEEN(set, place[me]) = SEEN(set, place[me]) & ~BIT(at) }
         at = 0; set = 0
       }
     }
  :: d_step { SHARES(me) && RENEWS(written[me]) && beat[me] > lease[me] -> lease[me] = beat[me] }
  :: d_step { EXCLUDES(me) && lease[me] < LEASE -> lease[me] = LEASE }
  :: d_step { state[me] == sharing || state[me] == joining -> enter(suspended) }

  /* An export closes the gate, and then marks its page clean. The mark names the import, so a late one frees nothing. */
  :: d_step { state[me] == sharing -> stop(NOBODY) }
  :: d_step { state[me] != idle -> stop(CRASHED) }
  od
}

#define COUNT_DOWN(timer) timer = timer - (timer > 0)

active proctype world() {
  byte at;

  do
  :: d_step {
       for (at : 0 .. NODES - 1) {
         COUNT_DOWN(lease[at]); COUNT_DOWN(wait[at]); COUNT_DOWN(beat[at]);
         written[at] = (beat[at] > 0 -> written[at] : 0)
       }
       at = 0
     }
#ifdef WITHOUT_NAMED_MARK
  :: d_step { roster[0] = NOBODY }
#endif
  od
}
