// Every search of `npm run model`: a model, its flags, and the outcome that it must have.
// `expect` is "holds", or the properties of which one must be violated.

const ONE_WRITER = ['one_writer'];
const SAFETY = ['one_writer', 'no_resume_over_owner'];
const PROGRESS = ['makes_progress'];
const LATE_WRITE = ['no_late_write'];
const SHARING = ['within_places', 'exclusive_alone', 'no_resume_over_owner'];
const LOST_KEY = ['owner_keeps_key'];

const proof = (model, flags, what) => ({ model, flags, what, expect: 'holds' });
const broken = (model, flags, what, expect = SAFETY) => ({ model, flags, what, expect });
const resumed = (flags, what, expect) => broken('resume', `EXACT_CLAIM SLOTS=5 ${flags}`, what, expect);
const timed = (flags, what, expect) => broken('lease', `EXACT_CLAIM ${flags}`, what, expect);
const reserved = (flags, what, expect = LATE_WRITE) =>
  broken('reservation', `KEYS_PERSIST UNDER_NEXT_OWNER ${flags}`, what, expect);
const placed = (flags, what, expect = ['within_places']) => broken('places', flags, what, expect);
const noticed = (flags, what, expect = ['notice_binds']) => broken('notices', flags, what, expect);

export const PROOFS = [
  proof('claim', 'SLOTS=12', '2 claimants, 12 slots, any orders'),
  proof('claim', 'NODES=3 SLOTS=4', '3 claimants, 4 slots, any orders'),
  proof('claim', 'SLOTS=8 WITHOUT_READ_BACK DIFFERENT_ORDERS', 'even without read-back, only equal orders both win'),
  proof('resume', 'SLOTS=5', '5 front slots, any number of late writes and of importers'),
  proof('export', 'SLOTS=4 LATE=3', '4 slots, 3 late clean marks at a time'),
  proof('lease', 'DEVICES=1 CALM=4', '1 device, lease 3, wait 4, then calm'),
  proof('lease', 'DEVICES=2 CALM=4', '2 devices, lease 3, wait 4, then calm'),
  proof('lease', 'DEVICES=3', '3 devices, lease 3, wait 4'),
  proof('lease', 'DEVICES=2 LEASE=4', '2 devices, the whole margin lost to drift and the gate'),
  proof('voters', 'DEVICES=2 CHANGES=2 IMPORTS=2 LATE_LABEL', '2 devices, 2 changes, 2 takeovers, late labels'),
  proof('voters', 'DEVICES=3 CHANGES=1 IMPORTS=2', '3 devices, 1 change, 2 takeovers'),
  proof('reservation', 'PATHS=2 CALM', '2 nodes with 2 paths each, stopped clocks, then one node left alone'),
  proof('reservation', 'NODES=3', '3 nodes with 1 path each, stopped clocks'),
  proof('places', 'PLACES=1 DEVICES=3', '2 nodes for 1 place, 3 devices'),
  proof('places', 'PLACES=2 DEVICES=2', '2 nodes for 2 places or the whole pool, 2 devices'),
  proof('places', 'NODES=3 PLACES=2 DEVICES=1', '3 nodes for 2 places, 1 device'),
  proof('notices', 'DEVICES=2', '2 nodes that evict each other, 2 devices'),
  proof('notices', 'DEVICES=3 CHANGE', 'a change that an owner applies or is waited out for, 3 devices'),
];

/** Minutes rather than seconds. */
export const DEEP_PROOFS = [
  proof('claim', 'NODES=3 SLOTS=6', '3 claimants, 6 slots, any orders'),
  proof('resume', 'SLOTS=6', 'all 6 front slots'),
  proof('lease', 'DEVICES=3 CALM=4', '3 devices, lease 3, wait 4, then calm'),
  proof('voters', 'MOST_VOTERS=1 IMPORTS=3', '3 devices, 2 changes to one voter, 3 takeovers'),
  proof('voters', 'DEVICES=3 CHANGES=2 IMPORTS=2', '3 devices, 2 changes, 2 takeovers'),
];

export const MUTATIONS = [
  broken('claim', 'SLOTS=4 WITHOUT_READ_BACK', 'a claim is not read back', ONE_WRITER),
  broken('claim', 'SLOTS=4 WITHOUT_READ_BEFORE_WRITE', 'a claim writes without reading first', ONE_WRITER),
  broken('claim', 'SLOTS=4 WITHOUT_SERIAL_WRITES', 'a claim writes all slots at once', ONE_WRITER),
  resumed('WITHOUT_ANCHORS', 'any own blocks count as anchors'),
  resumed('WITHOUT_SECOND_LOOK', 'a resume does not look for its anchors again'),
  resumed('RESUME_SLOTS=1 SAFETY_ONLY', 'a resume writes one slot'),
  resumed('RESUME_SLOTS=2', 'a resume writes two slots', PROGRESS),
  resumed('WITHOUT_SPARING_ANCHORS', 'a resume overwrites its anchors', PROGRESS),
  broken('export', 'WITHOUT_EVERY_SLOT_CLEAN', 'one clean mark is enough'),
  broken('export', 'WITHOUT_UNREADABLE_IS_NOT_CLEAN', 'an unreadable slot counts as clean'),
  broken('export', 'WITHOUT_ONE_MARK_AT_A_TIME', 'an export goes on after a failed mark'),
  broken('export', 'WITHOUT_GATE_CLOSED_FIRST', 'an export marks before the gate is closed'),
  timed('WAIT=2', 'the wait is shorter than the lease'),
  timed('WITHOUT_LEASE_FROM_START', 'a lease counts from the end of its write'),
  timed('WITHOUT_TIMELY_RENEWAL', 'a late write revives a lapsed lease'),
  timed('WITHOUT_MAJORITY', 'any device admits an importer'),
  timed('DEVICES=3 WITHOUT_RENEWING_SET', 'any device renews a lease'),
  timed('WITHOUT_RESUME_CHECK', 'a resume takes whatever is free', ['no_resume_over_owner']),
  timed('WITHOUT_RESUME_CLAIM', 'a resume only reads'),
  timed('WITHOUT_FRESH_READ', "a standby's credit is not checked against a fresh read"),
  timed('LEASE=1 CALM=4', 'a lease lasts one interval', PROGRESS),
  broken('voters', 'DEVICES=2 WITHOUT_JOINT_STEP', 'the voters change in one step'),
  broken('voters', 'DEVICES=2 WITHOUT_COMMIT', 'the joint step ends before it is committed'),
  broken('voters', 'DEVICES=2 WITHOUT_JOINT_BEATS', 'beats satisfy only the new voters'),
  broken('voters', 'DEVICES=2 WITHOUT_REWRITING_JOINT', 'an importer builds on a joint step that it found'),
  broken('voters', 'MOST_VOTERS=1 IMPORTS=3 WITHOUT_EPOCHS', 'configurations are ordered by generation alone'),
  reserved('WITHOUT_KEY_BEFORE_CLAIM CALM', 'an importer registers after its claim', PROGRESS),
  broken('reservation', 'KEYS_PERSIST WITHOUT_PREEMPT', 'a winner preempts nobody', LATE_WRITE),
  reserved('WITHOUT_ABORT', 'a winner preempts without abort'),
  broken('reservation', 'KEYS_PERSIST WITHOUT_RESERVE', 'a winner does not reserve', LATE_WRITE),
  reserved('WITHOUT_BLOCKS_BEFORE_PREEMPT', 'a node preempts without reading the blocks', LOST_KEY),
  broken('reservation', 'KEYS_PERSIST WITHOUT_BLOCKS_BEFORE_OPENING', 'a gate opens on the keys alone', LATE_WRITE),
  reserved('WITHOUT_GATE_CLOSED_FIRST', 'a repair registers under an open gate'),
  reserved('WITHOUT_DRAIN_BEFORE_REPAIR', 'a repair registers with writes under way'),
  reserved('WITHOUT_DRAIN_BEFORE_IMPORT', 'an import registers with writes of an earlier one under way'),
  reserved('WITHOUT_DRAIN_BEFORE_RELEASE', 'a key is removed with writes under way'),
  reserved('WITHOUT_HOLDER_STAYING', 'a loser that holds the reservation removes its key'),
  reserved('WITHOUT_ANSWER_BEFORE_OPENING', 'a gate opens while a registration has no answer'),
  reserved('WITHOUT_ANSWER_BEFORE_PREEMPT', 'a node preempts while its registration has no answer', LOST_KEY),
  reserved('WITHOUT_ANSWER_BEFORE_REGISTERING', 'a node registers while its preempt has no answer', LOST_KEY),
  placed('WAIT=1', 'a place is free before its lease has ended'),
  placed('WITHOUT_QUIET_QUORUM', 'a page that is quiet on one device frees its place'),
  placed('WITHOUT_FIRST_BEAT', 'a gate opens before the first beat'),
  placed('WITHOUT_BEAT_UNDER_MUTEX', 'the first beat may land after the mutex is lost', SHARING),
  placed('WITHOUT_MUTEX_TO_RESUME', 'an owner resumes without the mutex', SHARING),
  placed('WITHOUT_ROSTER_CHECK', 'an owner resumes in a place that it has lost', SHARING),
  placed('WITHOUT_NAMED_MARK', 'any clean mark frees a place'),
  placed('PLACES=2 WITHOUT_ALL_GONE', 'one free place admits an exclusive owner', ['exclusive_alone']),
  placed('WITHOUT_MUTEX_KEPT', 'an exclusive owner gives the mutex up', ['exclusive_alone']),
  placed('WITHOUT_ROSTER_CLEARED', 'an exclusive owner leaves the roster as it is', ['no_resume_over_owner']),
  noticed('WAIT=1', 'an eviction returns before the lease has ended'),
  noticed('WITHOUT_NOTICE_ON_QUORUM', 'a notice on a renewing set is enough'),
  noticed('WITHOUT_READ_AT_BEAT', 'a beat does not read the notices'),
  noticed('WITHOUT_READ_AT_OPENING', 'an import or a resume does not read the notices'),
  noticed('WITHOUT_LEASE_FROM_READ', 'a lease counts from after the notices were read'),
  noticed('WITHOUT_LAST_READ', 'an eviction does not notice that its subject was let in again'),
  noticed('WITHOUT_OWN_STANDING', 'an evicted node may evict', ['one_survives']),
  noticed('CHANGE WITHOUT_APPLYING_FIRST', 'a change is acknowledged before it is applied'),
];

/** Where the guarantees end. docs/guarantees.md states each. */
export const LIMITS = [
  broken('claim', 'SLOTS=4 SOMEBODY_WINS', 'two racing claims can both lose', ['somebody_wins']),
  broken('claim', 'SLOTS=1', 'a claim needs two slots', ONE_WRITER),
  broken('export', 'SLOTS=4 LATE=4', 'a late clean mark in every slot passes for an export', ONE_WRITER),
  reserved('AFTER_EXPORT', 'a write that is accepted after an export can land under the next owner'),
  broken(
    'reservation',
    'AFTER_FORGETTING UNDER_NEXT_OWNER',
    'a write that is accepted while the keys are forgotten can land after the repair',
    LATE_WRITE,
  ),
  { model: 'claim', flags: 'SLOTS=4', what: 'a search that is cut short is no proof', depth: 10, expect: 'cut short' },
];
