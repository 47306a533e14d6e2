/* Racing claims of one device, slot by slot (src/protocol/claim.ts). There is no time here.
 *
 * Shown: of claims that each found the device without a block of the others, at most one wins, in whatever order
 * they take the slots. A claim that meets no other write wins.
 *
 * A claimant that crashes is one that stops, and its last write lands whenever it likes.
 */
#include "common.pml"

#ifndef SLOTS
#define SLOTS 12
#endif
#ifndef NODES
#define NODES 2
#endif
#define ALL (BIT(SLOTS) - 1)

/* The slots that are still as the activity check found them, and those that hold each claimant's block. */
short untouched = ALL;
short holds[NODES];
byte winners, losers, writers;
bool somebody_wins = true;

#ifdef DIFFERENT_ORDERS
/* The first claimant takes the slots in rising order, so another order is one that leaves it somewhere. */
bool orders_differ;
#else
#define orders_differ true
#endif

/* With one claimant left there can be no two winners, and the search may stop. */
#ifdef SOMEBODY_WINS
#define RACE_OPEN true
#else
#define RACE_OPEN (losers < NODES - 1)
#endif

inline land(slots) {
  d_step {
    untouched = untouched & ~(slots);
    /* One lost block dooms a claim, so the rest can be forgotten. */
    for (other : 0 .. NODES - 1) { holds[other] = (holds[other] & (slots) -> 0 : holds[other]) }
    other = 0;
    holds[_pid] = (holds[_pid] == (ALL & ~left) -> holds[_pid] | (slots) : 0);
    writers = writers | BIT(_pid)
  }
}

/* Slots are alike, so one claimant's order can be fixed without losing a case. */
inline choose_slot() {
  do
  :: HAS(left, slot) -> break
  :: left >> (slot + 1) && (_pid > 0 || !HAS(left, slot)) ->
#ifdef DIFFERENT_ORDERS
     orders_differ = orders_differ || HAS(left, slot);
#endif
     slot++
  od
}

active [NODES] proctype claimant() {
  short left = ALL;
  byte slot, other;

  do
  :: atomic {
       left && RACE_OPEN ->
       choose_slot();
#ifndef WITHOUT_READ_BEFORE_WRITE
       if
       :: !HAS(untouched, slot) -> goto lost
       :: else
       fi
#endif
     }
#ifdef WITHOUT_SERIAL_WRITES
     atomic { land(ALL); left = 0; slot = 0 }
#else
     atomic { land(BIT(slot)); left = left & ~BIT(slot); slot = 0 }
#endif
  /* A block that is overwritten never comes back, so a read in one step passes whenever a slow one would. */
  :: atomic {
       !left ->
#ifndef WITHOUT_READ_BACK
       if
       :: holds[_pid] != ALL -> goto lost
       :: else
       fi;
#endif
       winners++;
       require(one_writer, winners == 1 || !orders_differ);
       goto over
     }
  od;

lost:
  atomic {
    require(makes_progress, writers & ~BIT(_pid));
    losers++;
    left = 0;
    slot = 0;
    holds[_pid] = 0;
#ifdef SOMEBODY_WINS
    require(somebody_wins, losers < NODES)
#endif
  }
over:
  skip
}
