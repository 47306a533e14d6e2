/* Clean handovers of one device, slot by slot (src/protocol/release.ts, and isClean in slots.ts).
 *
 * Shown: an importer that skips the wait never does so under an owner, although clean marks land late.
 *
 * Taken from the other models: a claim is one step, and a wait outlasts the owner's lease.
 */
#include "common.pml"

#ifndef SLOTS
#define SLOTS 4
#endif
/* How many clean marks may be on their way at one time. */
#ifndef LATE
#define LATE (SLOTS - 1)
#endif
#define ALL (BIT(SLOTS) - 1)

byte clean = ALL, late[SLOTS], late_count;
bool leased[2], writing[2];

#if defined WITHOUT_EVERY_SLOT_CLEAN
#define LOOKS_CLEAN (clean != 0)
#elif defined WITHOUT_UNREADABLE_IS_NOT_CLEAN
#define LOOKS_CLEAN ((clean | unreadable) == ALL)
#else
#define LOOKS_CLEAN ((clean & ~unreadable) == ALL)
#endif

active [2] proctype node() {
  byte slot, unreadable;

import:
  atomic {
    select(unreadable : 0 .. ALL);
    if
    :: LOOKS_CLEAN
    :: !leased[1 - _pid]
    :: else -> unreadable = 0; goto import
    fi;
    unreadable = 0;
    clean = 0;
    require(one_writer, !writing[1 - _pid]);
    leased[_pid] = true;
    writing[_pid] = true
  }

#ifndef WITHOUT_GATE_CLOSED_FIRST
  writing[_pid] = false;
#endif
  do
  :: atomic { slot < SLOTS -> clean = clean | BIT(slot); slot++ }
#ifdef WITHOUT_ONE_MARK_AT_A_TIME
  :: atomic { slot < SLOTS -> late[slot]++; late_count++; slot++ }
#else
  :: atomic { slot < SLOTS && late_count < LATE -> late[slot]++; late_count++; break }
#endif
  /* Done, crashed or out of time. */
  :: break
  od;
  atomic { slot = 0; leased[_pid] = false; writing[_pid] = false; goto import }
}

active proctype storage() {
  byte slot;
  do
  :: atomic {
       late_count > 0 ->
       select(slot : 0 .. SLOTS - 1);
       if
       :: late[slot] > 0 -> late[slot]--; late_count--; clean = clean | BIT(slot)
       :: else
       fi;
       slot = 0
     }
  od
}
