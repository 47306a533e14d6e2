/* What the models share.
 *
 * A search is set up with -D flags, which model/checks.mjs lists. A flag that starts with WITHOUT_ takes one rule of
 * the protocol out, and the search must then find a violation.
 *
 * No block is ever written twice, so "this is still what I read" is one bit, which any write clears. The models
 * therefore need no counters, and a finite search covers runs of any length. A node may pause for ever between any
 * two steps.
 */

#define BIT(index) (1 << (index))
#define HAS(set, index) (((set) >> (index)) & 1)
#define SIZE(set) (HAS(set, 0) + HAS(set, 1) + HAS(set, 2) + HAS(set, 3) + HAS(set, 4) + HAS(set, 5))

/* The properties are variables, so that spin names the one that fails. */
bool one_writer = true;
bool no_resume_over_owner = true;
bool makes_progress = true;

inline require(property, condition) {
  property = ((condition) != 0);
  assert(property)
}

/* Any member of a set of up to six. Blocks if there is none. */
inline pick(member, set) {
  if
  :: HAS(set, 0) -> member = 0
  :: HAS(set, 1) -> member = 1
  :: HAS(set, 2) -> member = 2
  :: HAS(set, 3) -> member = 3
  :: HAS(set, 4) -> member = 4
  :: HAS(set, 5) -> member = 5
  fi
}
