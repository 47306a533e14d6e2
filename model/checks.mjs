// Every search of `npm run model`: a model, its flags, and the outcome that it must have.
// `expect` is "holds", or the properties of which one must be violated.

const ONE_WRITER = ['one_writer'];
const SAFETY = ['one_writer', 'no_resume_over_owner'];
const PROGRESS = ['makes_progress'];
const LATE_WRITE = ['no_late_write'];
const LOST_KEY = ['owner_keeps_key'];

const proof = (model, flags, what) => ({ model, flags, what, expect: 'holds' });
const broken = (model, flags, what, expect = SAFETY) => ({ model, flags, what, expect });
const resumed = (flags, what, expect) => broken('resume', `EXACT_CLAIM SLOTS=5 ${flags}`, what, expect);
const timed = (flags, what, expect) => broken('lease', `EXACT_CLAIM ${flags}`, what, expect);
const reserved = (flags, what, expect = LATE_WRITE) =>
  broken('reservation', `KEYS_PERSIST UNDER_NEXT_OWNER ${flags}`, what, expect);
const placed = (flags, what, property) => broken('places', flags, what, [property]);
const noticed = (flags, what) => broken('notices', flags, what, ['one_writer', 'notice_binds']);
const keyed = (flags, what, expect = LOST_KEY) => broken('keys', flags, what, expect);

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
  proof('places', 'RESIZE LATE_LABEL', '2 nodes for 1 or 2 places, 3 devices, late labels'),
  proof('places', 'ALONE UNSHARE CLUSTERS LATE_LABEL', '2 clusters, exclusive and sole owners, 3 devices, late labels'),
  proof('places', 'EVICT PLACES=1 LATE_LABEL', '2 nodes that evict each other, 3 devices, late labels'),
  proof('places', 'NODES=3 DEVICES=1 RESIZE ALONE CLUSTERS', '3 nodes for 1 or 2 places or the whole pool, 1 device'),
  proof(
    'places',
    'DEVICES=1 ALONE UNSHARE EVICT LATE_LABEL',
    'evictions of sharing, exclusive and sole owners, 1 device',
  ),
  proof('notices', 'DEVICES=2 CHANGES=2', '2 devices, any 2 changes of voters'),
  proof('notices', 'DEVICES=2 FIRST=1 LATE_FORMAT', 'from 1 voter to any, with late writes to the one that joins'),
  proof('notices', 'NEXT=6', 'from 3 voters to 2'),
  proof('notices', 'FIRST=3 NEXT=7', 'from 2 voters to 3'),
  proof('keys', 'NODES=2', '2 nodes, stopped clocks, late preemptions'),
];

/** Minutes rather than seconds. */
export const DEEP_PROOFS = [
  proof('claim', 'NODES=3 SLOTS=6', '3 claimants, 6 slots, any orders'),
  proof('resume', 'SLOTS=6', 'all 6 front slots'),
  proof('lease', 'DEVICES=3 CALM=4', '3 devices, lease 3, wait 4, then calm'),
  proof('voters', 'MOST_VOTERS=1 IMPORTS=3', '3 devices, 2 changes to one voter, 3 takeovers'),
  proof('voters', 'DEVICES=3 CHANGES=2 IMPORTS=2', '3 devices, 2 changes, 2 takeovers'),
  proof('places', 'EVICT LATE_LABEL', '2 nodes in 2 places that evict each other, 3 devices, late labels'),
  proof('notices', 'DEVICES=3', 'from 3 voters to any'),
  proof('notices', 'FIRST=3', 'from 2 voters to any of 3 devices'),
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
  placed('DEVICES=1 NODES=3 WITHOUT_ONLY_CLEAN', 'a joiner takes a place that is not clean', 'within_places'),
  placed('DEVICES=1 ALONE WITHOUT_SECOND_READ', 'a joiner does not read the labels again', 'exclusive_alone'),
  placed('ALONE WITHOUT_QUORUM_TO_CONFIRM', 'a joiner reads them again on any device', 'exclusive_alone'),
  placed('RESIZE WITHOUT_COMMITTED_TO_JOIN', 'a joiner goes by a half-written configuration', 'within_places'),
  placed('DEVICES=1 ALONE WITHOUT_HEEDING_PAUSE', 'a joiner ignores the pause', 'exclusive_alone'),
  placed('DEVICES=1 CLUSTERS WITHOUT_LOOK_FOR_STRANGERS', 'a joiner does not read the other places', 'one_cluster'),
  placed('ALONE WITHOUT_COMMIT', 'a change on one device counts as committed', 'exclusive_alone'),
  placed('DEVICES=1 ALONE WITHOUT_COMMIT_FIRST', 'a changer reads the places before its commit', 'exclusive_alone'),
  placed('DEVICES=1 EVICT WITHOUT_CLEARING', 'a changer leaves the places as they are', 'evicted_stays_out'),
  placed('DEVICES=1 ALONE WITHOUT_LOOK_AFTER_OLD_PAUSE', 'a paused pool counts as empty', 'exclusive_alone'),
  placed(
    'DEVICES=1 RESIZE WITHOUT_LOOK_AT_EVERY_RESIZE',
    'only a lower number of owners clears places',
    'within_places',
  ),
  placed('DEVICES=1 ALONE UNSHARE WITHOUT_PAUSE_TO_SHARE', 'a pool is shared under its sole owner', 'exclusive_alone'),
  placed('DEVICES=1 EVICT WITHOUT_REFUSAL_TO_JOIN', 'an evicted node may join', 'evicted_stays_out'),
  placed('DEVICES=1 EVICT WITHOUT_REFUSAL_OF_LOCK', 'an evicted node may take the lock', 'one_survives'),
  broken(
    'places',
    'DEVICES=1 EVICT LATE_LABEL WITHOUT_COMMIT_AT_EVERY_EVICTION',
    'an eviction that is on record is not written again',
    ['evicted_stays_out', 'one_survives'],
  ),
  noticed('DEVICES=2 WITHOUT_SECOND_READ', 'a joiner does not notice that the voters have changed'),
  noticed('DEVICES=2 WITHOUT_JOINT_ANSWERS', 'the joint step ends before the owners have answered'),
  noticed('DEVICES=2 WITHOUT_QUORUM_OF_BOTH', 'a changer reads the places on the new voters only'),
  noticed('DEVICES=2 WITHOUT_CLAIM_OF_SILENT', 'a silent owner is waited out, and keeps its place'),
  noticed('DEVICES=2 FIRST=1 WITHOUT_RENEWAL_BEFORE_ANSWER', 'an owner answers before a renewal under the change'),
  noticed('NEXT=6 WITHOUT_LEASE_TO_ADOPT', 'a suspended owner adopts a change'),
  noticed('DEVICES=2 FIRST=1 LATE_FORMAT WITHOUT_LAST_MARK_APART', 'one write makes all places of a new disk clean'),
  keyed('WITHOUT_KEYS_FIRST', 'the keys are read after the commit'),
  keyed('WITHOUT_PLACES_LAST', 'the places are read before the commit'),
  keyed('WITHOUT_NEW_KEY', 'a joiner that begins again keeps its key'),
  keyed('WITHOUT_IGNORING_VACATED', 'old blocks in a cleared place keep a key', ['dead_loses_key']),
  keyed('WITHOUT_PREEMPT_BEFORE_MARKS', 'a place is marked clean before its key is gone', ['dead_loses_key']),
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
  placed(
    'DEVICES=1 RESIZE LATE_LABEL LATE_RAISE',
    'a late raise of the owners admits one, and is undone',
    'within_places',
  ),
  { model: 'claim', flags: 'SLOTS=4', what: 'a search that is cut short is no proof', depth: 10, expect: 'cut short' },
];
