/* How one node makes another stop, through the disks alone: an eviction, or with CHANGE, a new configuration that each
 * owner of a shared pool has to apply. This is a design. No code implements it yet.
 *
 * A notice lies outside the pages that its subject writes. Every lease is earned by a beat that first reads the
 * notices, and only on devices that show none which the subject has not heeded. That holds for the first lease of an
 * import or a resume too, so the subject may be a single owner, a sharing one or an exclusive one.
 *
 * Shown: no write by a node after its eviction has returned, until it is let in again. Of two nodes that evict each
 * other, at most one succeeds. With CHANGE: once a change is in effect, no gate is open under the configuration before.
 *
 * Notices are written under a mutex. That of evictions is apart from the pool's, which a single owner never gives up.
 * Taken from voters.pml: the next holder sees a notice that is on a renewing set, and may outrank any other.
 *
 * Time passes in ticks of one interval. The wait equals the lease here, so nothing rests on the margin.
 */
#include "common.pml"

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
#define NOBODY 2

bool notice_binds = true;
bool one_survives = true;

/* As a subject. `unheeded`: the devices that did not count when the latest beat read them. */
bool opening[2], applied[2], acknowledged[2];
byte lease[2], beat[2], unheeded[2], written[2];
/* The notice to each node: whether it stands, the devices that show it, and whether its author has reported success. */
bool stands[2], in_effect[2];
byte shown[2];

/* As an author. */
mtype = { idle, posting, waiting };
mtype task[2] = idle;
byte wait[2];
byte mutex = NOBODY;

#define me _pid
#define you (1 - _pid)
#define BOUND(node) (!in_effect[node] || lease[node] == 0 || applied[node])
#ifdef WITHOUT_NOTICE_ON_QUORUM
#define POSTED(set) RENEWS(set)
#else
/* More than a single owner's change needs: it has to meet every set that renews a lease. */
#define POSTED(set) ADMITS(set)
#endif

inline begin_beat() {
  beat[me] = LEASE;
  written[me] = 0;
  unheeded[me] = (applied[me] -> 0 : shown[me])
}

inline end_task(node) {
  task[node] = idle;
  wait[node] = 0;
  mutex = (mutex == node -> NOBODY : mutex)
}

active [2] proctype node() {
  byte at, set;

  do
  :: d_step {
       lease[me] == 0 && !opening[me] ->
       opening[me] = true;
       begin_beat();
#ifdef WITHOUT_READ_AT_OPENING
       unheeded[me] = 0
#endif
     }
  :: d_step {
       lease[me] > 0 && beat[me] < LEASE ->
       begin_beat();
#ifdef WITHOUT_READ_AT_BEAT
       unheeded[me] = 0
#endif
     }
  :: atomic {
       beat[me] > 0 && (ALL & ~unheeded[me] & ~written[me]) ->
       set = ALL & ~unheeded[me] & ~written[me];
       pick(at, set);
       d_step { written[me] = written[me] | BIT(at); at = 0; set = 0 }
     }
  :: d_step {
       (lease[me] > 0 || opening[me]) && RENEWS(written[me]) && beat[me] > lease[me] ->
#ifdef WITHOUT_LEASE_FROM_READ
       lease[me] = LEASE;
#else
       lease[me] = beat[me];
#endif
       opening[me] = false;
       require(notice_binds, BOUND(me))
     }
  /* A crash, an export, or an attempt that is given up. */
  :: d_step { lease[me] = 0; beat[me] = 0; written[me] = 0; unheeded[me] = 0; opening[me] = false }

#ifdef CHANGE
  /* An owner that cannot apply a change, as when it does not see a new disk, never acknowledges it. */
  :: d_step { shown[me] && stands[me] && !applied[me] -> applied[me] = true }
#ifdef WITHOUT_APPLYING_FIRST
  :: d_step { shown[me] && stands[me] -> acknowledged[me] = true }
#else
  :: d_step { applied[me] && !acknowledged[me] -> acknowledged[me] = true }
#endif
#endif

  /* The mutex may be taken from a node that is slow. */
  :: atomic {
#if defined CHANGE
       task[me] == idle && me == 0 ->
#else
       task[me] == idle ->
#endif
       if
       :: task[you] == posting && !RENEWS(shown[me]) -> stands[me] = false
       :: skip
       fi;
       d_step {
         if
         :: task[you] == posting -> end_task(you)
         :: else
         fi;
         if
#ifndef WITHOUT_OWN_STANDING
         :: stands[me] -> skip
#else
         :: false
#endif
         :: else -> mutex = me; task[me] = posting; stands[you] = true
         fi;
         require(one_survives, !(stands[0] && stands[1]))
       }
     }
  :: atomic {
       task[me] == posting && shown[you] != ALL ->
       set = ALL & ~shown[you];
       pick(at, set);
       d_step { shown[you] = shown[you] | BIT(at); at = 0; set = 0 }
     }
  :: d_step { task[me] == posting && POSTED(shown[you]) -> end_task(me); task[me] = waiting; wait[me] = WAIT }
  :: d_step {
       task[me] == waiting && (wait[me] == 0 || acknowledged[you]) ->
       end_task(me);
       in_effect[you] = true;
       require(notice_binds, BOUND(you))
     }
  :: d_step { task[me] != idle -> end_task(me) }
  od
}

#define COUNT_DOWN(timer) timer = timer - (timer > 0)

active proctype world() {
  byte at, subject;

  do
  :: d_step {
       for (at : 0 .. 1) { COUNT_DOWN(lease[at]); COUNT_DOWN(wait[at]); COUNT_DOWN(beat[at]) }
       at = 0
     }
#ifndef CHANGE
  /* A node is let in again. An eviction that still waits finds its own notice gone at its last read, and fails. */
  :: atomic {
       mutex == NOBODY ->
       pick(subject, 3);
       d_step {
         stands[subject] = false;
         in_effect[subject] = false;
#ifndef WITHOUT_LAST_READ
         end_task(1 - subject);
#endif
         subject = 0
       }
     }
  /* A notice that no longer stands goes from one device after another. */
  :: atomic {
       pick(subject, 3);
       pick(at, ALL);
       d_step { shown[subject] = shown[subject] & (stands[subject] -> ALL : ~BIT(at)) & ALL; at = 0; subject = 0 }
     }
#endif
  od
}
