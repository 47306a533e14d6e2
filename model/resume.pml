/* An owner that loses its lease and wins it back, against importers, on one device, slot by slot
 * (src/protocol/resume.ts, held-device.ts and claim.ts).
 *
 * Shown: the owner never resumes once an importer's claim has won, and no claim wins against a resumed owner.
 * If no importer has written, an attempt to resume that nothing disturbs succeeds, whatever came before it.
 *
 * Taken from lease.pml: an importer that has waited out a block has outlasted the lease that wrote it.
 */
#include "common.pml"

#ifndef SLOTS
#define SLOTS 3
#endif
/* How many of the owner's failed writes may still be on their way at one time. */
#ifndef LATE
#define LATE 1
#endif
#ifndef ANCHORS_NEEDED
#define ANCHORS_NEEDED 2
#endif
#define ALL (BIT(SLOTS) - 1)

/* The disk, as sets of slots. The rest hold an importer's claim or clean mark. */
byte own = ALL, rival_beats;
/* Slots that have not been written since: they were anchored, the owner or the importer read them, or swept them. */
byte anchors = ALL, owner_read, importer_read, owner_swept, importer_swept;
/* Writes on their way. Each may land on any slot. */
byte late;

bool online = true;
/* The lease of a claim that is under way, and whether the claim has written under it. */
bool claim_leased, claim_wrote;
bool stray_seen;
/* Only for the properties. */
bool importer_won, importer_wrote, disturbed;

inline overwrite(slot) {
  own = own & ~BIT(slot);
  rival_beats = rival_beats & ~BIT(slot);
  anchors = anchors & ~BIT(slot);
  owner_read = owner_read & ~BIT(slot);
  importer_read = importer_read & ~BIT(slot);
  owner_swept = (HAS(owner_swept, slot) -> 0 : owner_swept);
  importer_swept = (HAS(importer_swept, slot) -> 0 : importer_swept)
}

inline owner_writes(slot) {
  overwrite(slot);
  own = own | BIT(slot)
}

inline write_fails() {
  late < LATE;
  late++
}

active proctype owner() {
  byte slot, found_own, found_anchors;

beat:
  /* Under a valid lease the anchors are taken anew at each read, and any slot may be written. */
  if
  :: atomic { anchors = own; goto beat }
  :: atomic {
       pick(slot, ALL);
       if
       :: owner_writes(slot)
       :: write_fails()
       fi;
       slot = 0;
       goto beat
     }
  :: online = false
  fi;

  /* The slots are read one by one, and anything may happen in between. */
examine:
  do
  :: atomic {
       slot < SLOTS ->
       if
       :: HAS(rival_beats, slot) -> goto faulted
       :: else
       fi;
       owner_read = owner_read | BIT(slot);
       found_own = found_own + HAS(own, slot);
       found_anchors = found_anchors + (found_anchors < ANCHORS_NEEDED && HAS(anchors, slot));
       slot++
     }
  :: atomic {
       slot == SLOTS ->
       stray_seen = stray_seen || found_own < SLOTS;
       if
       :: found_anchors >= ANCHORS_NEEDED
#if defined WITHOUT_ANCHORS
       :: found_own >= ANCHORS_NEEDED
#elif defined WITHOUT_MEMORY_OF_STRAYS
       :: found_own == SLOTS
#elif !defined WITHOUT_ALL_OWN
       :: found_own == SLOTS && !stray_seen
#endif
       :: else -> require(makes_progress, importer_wrote); goto faulted
       fi;
#ifdef WITHOUT_LEASE_FOR_ANCHORS
       anchors = (found_own == SLOTS -> owner_read : anchors);
#endif
       found_own = 0; found_anchors = 0; slot = 0;
       claim_leased = true;
       break
     }
  od;

  do
  :: atomic { claim_leased && owner_read -> pick(slot, owner_read) }
     atomic {
       if
       :: owner_writes(slot); owner_swept = owner_swept | BIT(slot); claim_wrote = true; slot = 0
       :: write_fails(); goto again
       fi
     }
  /* A stall, an I/O error or a changed slot ends the attempt anywhere. */
  :: atomic {
       require(makes_progress, importer_wrote || disturbed || (owner_read | owner_swept) == ALL);
again:
       slot = 0; owner_read = 0; owner_swept = 0; claim_leased = false; claim_wrote = false; disturbed = false;
       goto examine
     }
  :: atomic {
       claim_leased && owner_swept == ALL ->
       require(no_resume_over_owner, !importer_won);
       online = true;
       anchors = ALL; stray_seen = false;
       owner_swept = 0; claim_leased = false; claim_wrote = false; disturbed = false;
       goto beat
     }
  od;

faulted:
  skip
}

/* Any number of importers, one after another. Each may give up or crash after any write. */
active proctype importers() {
  byte slot;

  do
  :: atomic {
       !online ->
       claim_leased = claim_leased && !claim_wrote;
       importer_read = ALL;
       importer_swept = 0
     }
  :: atomic { pick(slot, importer_read) }
     atomic { overwrite(slot); importer_swept = importer_swept | BIT(slot); importer_wrote = true; slot = 0 }
  :: atomic {
       importer_swept == ALL ->
       require(one_writer, !online);
       importer_won = true;
       importer_swept = 0;
       break
     }
  od;

  /* It beats, or marks slots clean. The model reads a clean mark as a mere claim, which is more than the code grants. */
  do
  :: atomic {
       pick(slot, ALL);
       overwrite(slot);
       if
       :: rival_beats = rival_beats | BIT(slot)
       :: skip
       fi;
       slot = 0
     }
  od
}

active proctype storage() {
  byte slot;
  do
  :: atomic {
       late > 0 ->
       pick(slot, ALL);
       late--;
       owner_writes(slot);
       disturbed = !online && !importer_wrote;
       slot = 0
     }
  od
}
