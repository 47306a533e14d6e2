/* An owner that loses its lease and wins it back, against importers, on the front slots of one device
 * (src/protocol/resume.ts, held-device.ts and claim.ts). The end slots can only make a claim fail.
 *
 * Shown: the owner never resumes once an importer's claim has won, and no claim wins against a resumed owner, however
 * many of the owner's writes land late. Attempts that fail do not use up the anchors, and a claim that has lost to a
 * resume leaves enough of them.
 *
 * Taken from lease.pml: an importer that has waited out a block has outlasted the lease that wrote it.
 */
#include "common.pml"

#ifndef SLOTS
#define SLOTS 6
#endif
#define ANCHORS_NEEDED 2
#ifndef RESUME_SLOTS
#define RESUME_SLOTS 3
#endif
/* For a mutation that breaks progress too, where the search would end before it came to the worse violation. */
#ifndef SAFETY_ONLY
#define SAFETY_ONLY 0
#endif
#define ALL (BIT(SLOTS) - 1)

/* Sets of slots. Those with a block of the owner, and those not written since they were anchored, read or swept. */
byte own = ALL, anchors = ALL, owner_read, importer_read, owner_swept, importer_swept;
bool online = true;
/* The lease of a resume that is under way, and how many slots it has written. */
bool claim_leased;
byte written;
/* Only for the properties. */
bool importer_won, disturbed, just_resumed;

#ifdef WITHOUT_ANCHORS
#define INTACT (SIZE(own) >= ANCHORS_NEEDED)
#else
#define INTACT (SIZE(anchors) >= ANCHORS_NEEDED)
#endif

inline overwrite(slot, by_owner) {
  own = own & ~BIT(slot) | by_owner << slot;
  anchors = anchors & ~BIT(slot);
  owner_read = owner_read & ~BIT(slot);
  importer_read = importer_read & ~BIT(slot);
  /* One lost block dooms a claim, so the rest can be forgotten. */
  owner_swept = (HAS(owner_swept, slot) -> 0 : owner_swept);
  importer_swept = (HAS(importer_swept, slot) -> 0 : importer_swept)
}

inline end_attempt() {
  claim_leased = false; written = 0; owner_read = 0; owner_swept = 0; slot = 0
}

active proctype owner() {
  byte slot;

next:
  do
  /* A beat takes the anchors anew. Its writes are among those of `storage`. */
  :: d_step {
       online ->
       require(makes_progress, SAFETY_ONLY || INTACT || !just_resumed);
       anchors = own;
       disturbed = own != ALL
     }
  :: d_step { online -> online = false; just_resumed = false }

  :: d_step {
       !online && !claim_leased && written == 0 ->
       require(makes_progress, SAFETY_ONLY || INTACT || disturbed);
       claim_leased = INTACT;
#ifdef EXACT_CLAIM
       owner_read = INTACT * ALL
#endif
     }
  /* The proof does without the read before each write, and allows any choice of slots once others have written. */
  :: atomic {
       claim_leased && written < RESUME_SLOTS ->
#ifdef EXACT_CLAIM
       pick(slot, owner_read);
#else
       pick(slot, ALL & ~owner_swept);
#endif
#ifndef WITHOUT_SPARING_ANCHORS
       if
       :: !disturbed && SIZE(anchors & ~BIT(slot)) < ANCHORS_NEEDED -> slot = 0; goto next
       :: else
       fi
#endif
     }
     d_step { overwrite(slot, 1); owner_swept = owner_swept | BIT(slot); written++; slot = 0 }
  /* A stall, an I/O error or a changed slot ends the attempt anywhere. */
  :: d_step { claim_leased || written > 0 -> end_attempt() }
  :: d_step {
#ifdef WITHOUT_SECOND_LOOK
       claim_leased && SIZE(owner_swept) == RESUME_SLOTS ->
#else
       claim_leased && SIZE(owner_swept) == RESUME_SLOTS && INTACT ->
#endif
       require(no_resume_over_owner, !importer_won);
       online = true;
       just_resumed = true;
       anchors = own;
       end_attempt()
     }
  od
}

/* Any number of importers, one after another. Each may give up or crash after any write. */
active proctype importers() {
  byte slot;

  do
  :: d_step {
       !online ->
       claim_leased = claim_leased && written == 0;
       importer_read = ALL;
       importer_swept = 0
     }
  :: atomic { pick(slot, importer_read) }
     d_step { overwrite(slot, 0); importer_swept = importer_swept | BIT(slot); disturbed = true; slot = 0 }
  :: d_step {
       importer_swept == ALL ->
       require(one_writer, !online);
       importer_won = true;
       importer_swept = 0
     }
  od
}

/* A write of the owner may land on any slot at any time. */
active proctype storage() {
  byte slot;
  do
  :: atomic { pick(slot, ALL); d_step { overwrite(slot, 1); disturbed = true; just_resumed = false; slot = 0 } }
  od
}
