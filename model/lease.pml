/* Two nodes, a pool of several devices, and time: activity check, standby credit, claim, beats, suspension, resume
 * and export (src/protocol/activity-check.ts, watch.ts, lease.ts, quorum.ts, heartbeat.ts, resume.ts).
 *
 * Shown: one writer, and no resume over another owner, with crashes, pauses and late writes, and nodes that reach any
 * subset of the devices at each step. With CALM: once the faults stop, a node soon owns the pool and keeps it.
 *
 * Taken from claim.pml and resume.pml: a claim of a device can win only if no other has won it since the device was
 * read, and a resume only if no other has won it since the owner did. Such a claim is one step here, at its first
 * write. A claim that loses is a stray write.
 *
 * Time passes in ticks of one interval, and timers count down.
 */
#include "common.pml"

#ifndef DEVICES
#define DEVICES 2
#endif
#ifndef LEASE
#define LEASE 3
#endif
#ifndef WAIT
#define WAIT 4
#endif
#define ALL (BIT(DEVICES) - 1)

#ifdef WITHOUT_MAJORITY
#define ADMITS(set) ((set) != 0)
#define RENEWS(set) ((set) != 0)
#else
#define ADMITS(set) (2 * SIZE(set) > DEVICES)
#ifdef WITHOUT_RENEWING_SET
#define RENEWS(set) ((set) != 0)
#else
#define RENEWS(set) (!ADMITS(ALL & ~(set)))
#endif
#endif

mtype = { idle, standby, checking, claiming, online, suspended, resuming, exporting };
mtype state[2] = idle;
byte lease[2], wait[2];
/* What is left of a lease counted from the start of the latest beat, and from that of the last to reach each device. */
byte beat[2], worth[2 * DEVICES];
/* Sets of devices. seen: not written since the node read it. free: no claim has won it since. won: by this node, last. */
byte seen[2], free[2], won[2], swept[2];
byte clean = ALL;
/* Only for the properties: the other node has owned the pool since this one did. */
bool deposed[2];

#define me _pid
#define you (1 - _pid)
#define WORTH(device) worth[me * DEVICES + device]
#define WRITING(node) (state[node] == online && lease[node] > 0)
#define IN_CLAIM(node) (state[node] == claiming || state[node] == resuming)
#ifdef WITHOUT_LEASE_FROM_START
#define WORTH_MORE(device) ((device < DEVICES && WORTH(device % DEVICES) > 0) << device)
#else
#define WORTH_MORE(device) ((device < DEVICES && WORTH(device % DEVICES) > lease[me]) << device)
#endif
#define RENEWED (WORTH_MORE(0) | WORTH_MORE(1) | WORTH_MORE(2))
#define UNWRITTEN(device) ((device < DEVICES && WORTH(device % DEVICES) < beat[me]) << device)
#define DUE ((UNWRITTEN(0) | UNWRITTEN(1) | UNWRITTEN(2)) & (state[me] == online -> ALL : swept[me]))

#ifdef CALM
bool calm;
byte calm_ticks;
#else
#define calm false
#endif
/* What the random back-off brings about sooner or later. */
#define MY_TURN (!calm || !IN_CLAIM(you))

/* The real claim also fails for a beat since the read. A search with a rule taken out must not profit from the
 * difference, or its counterexample might be none. */
#ifdef EXACT_CLAIM
#define CLAIMABLE (free[me] & seen[me])
#else
#define CLAIMABLE free[me]
#endif

inline lands(target) {
  seen[0] = seen[0] & ~BIT(target);
  seen[1] = seen[1] & ~BIT(target);
  clean = clean & ~BIT(target)
}

inline forget_writes() {
  WORTH(0) = 0; WORTH(DEVICES / 2) = 0; WORTH(DEVICES - 1) = 0
}

inline enter(next) {
  state[me] = next;
  lease[me] = 0; wait[me] = 0; beat[me] = 0; seen[me] = 0; free[me] = 0; swept[me] = 0;
  forget_writes()
}

inline watch(next) {
  enter(next);
  seen[me] = ALL;
  wait[me] = WAIT
}

inline begin_claim(next, devices) {
  set = devices;
  enter(next);
  free[me] = set;
  seen[me] = set;
  lease[me] = LEASE;
  set = 0
}

inline stop() {
  enter(idle);
  won[me] = 0;
  deposed[me] = false
}

inline open_gate() {
  require(one_writer, !WRITING(you));
  require(no_resume_over_owner, !deposed[me]);
  state[me] = online;
  free[me] = 0; seen[me] = 0; swept[me] = 0;
  deposed[you] = state[you] == online || state[you] == suspended || state[you] == resuming
}

active [2] proctype node() {
  byte device, set;

  do
  :: d_step { state[me] == idle -> watch(checking) }
  :: d_step { state[me] == idle && !calm -> watch(standby) }
  /* The importer's own read confirms the standby's record, whose wait then runs on. */
  :: d_step {
       state[me] == standby ->
       state[me] = checking;
#ifdef WITHOUT_FRESH_READ
       seen[me] = ALL
#endif
     }
  :: d_step { state[me] == checking && !ADMITS(seen[me]) -> watch(checking) }
  :: d_step { state[me] == checking && ADMITS(clean) && MY_TURN -> begin_claim(claiming, clean) }
  :: d_step { state[me] == checking && wait[me] == 0 && ADMITS(seen[me]) && MY_TURN -> begin_claim(claiming, seen[me]) }

  :: atomic {
       IN_CLAIM(me) && lease[me] > 0 && CLAIMABLE ->
       pick(device, CLAIMABLE);
       d_step {
         lands(device);
         free[0] = free[0] & ~BIT(device); free[1] = free[1] & ~BIT(device);
         won[you] = won[you] & ~BIT(device); won[me] = won[me] | BIT(device);
         swept[me] = swept[me] | BIT(device);
         device = 0
       }
     }
  :: d_step { state[me] == claiming && lease[me] > 0 && ADMITS(swept[me]) -> open_gate() }
  :: d_step { state[me] == claiming && (lease[me] == 0 || !ADMITS(swept[me] | CLAIMABLE)) -> stop() }

  /* A beat, or a further step of a claim: it begins, lands on each device, and is heard to have landed. */
  :: d_step { (state[me] == online || IN_CLAIM(me)) && lease[me] > 0 && beat[me] < LEASE -> beat[me] = LEASE }
  :: atomic {
       DUE ->
       set = DUE;
       pick(device, set);
       d_step { lands(device); WORTH(device) = beat[me]; device = 0; set = 0 }
     }
#if defined WITHOUT_LEASE_FROM_START
  :: d_step { lease[me] > 0 && RENEWS(RENEWED) -> lease[me] = LEASE; forget_writes() }
#elif defined WITHOUT_TIMELY_RENEWAL
  :: d_step { RENEWS(RENEWED) -> lease[me]++; require(one_writer, !(WRITING(0) && WRITING(1))) }
#else
  :: d_step { lease[me] > 0 && RENEWS(RENEWED) -> lease[me]++ }
#endif

  :: d_step { (state[me] == online || state[me] == resuming) && (lease[me] == 0 || !calm) -> enter(suspended) }
#ifdef WITHOUT_RESUME_CHECK
  /* As a new import would: it takes whatever is free. */
  :: d_step { state[me] == suspended && ADMITS(clean) -> begin_claim(resuming, clean) }
#endif
#ifdef WITHOUT_RESUME_CLAIM
  :: d_step { state[me] == suspended && RENEWS(won[me]) -> lease[me] = LEASE; open_gate() }
#endif
  :: d_step { state[me] == suspended && RENEWS(won[me]) && MY_TURN -> begin_claim(resuming, won[me]) }
  :: d_step { state[me] == resuming && lease[me] > 0 && RENEWS(swept[me]) -> open_gate() }
  :: d_step { state[me] == resuming && !RENEWS(swept[me] | CLAIMABLE) -> enter(suspended) }
  :: d_step { state[me] == suspended && !RENEWS(won[me]) -> stop() }

  :: d_step { WRITING(me) && !calm -> enter(exporting); deposed[me] = false }
  :: atomic {
       state[me] == exporting ->
       if
       :: pick(device, won[me] & ~clean); d_step { lands(device); clean = clean | BIT(device); device = 0 }
       :: stop()
       fi
     }

  /* A crash, or a fault, or an import that gives up. */
  :: d_step { state[me] != idle && !calm -> stop() }
  od
}

#define COUNT_DOWN(timer) timer = timer - (timer > 0)

inline tick() {
  for (at : 0 .. 1) { COUNT_DOWN(lease[at]); COUNT_DOWN(wait[at]); COUNT_DOWN(beat[at]) }
  for (at : 0 .. 2 * DEVICES - 1) {
    COUNT_DOWN(worth[at]);
#ifndef WITHOUT_LEASE_FROM_START
    /* It can renew nothing any more, and forgetting it saves states. */
    worth[at] = (worth[at] > lease[at / DEVICES] -> worth[at] : 0)
#endif
  }
  at = 0
}

active proctype world() {
  byte at;

  do
  :: d_step { !calm -> tick() }
  /* A late write, or a claim that loses. */
  :: atomic { !calm -> pick(at, ALL); d_step { lands(at); at = 0 } }
#ifdef CALM
  :: d_step { !calm -> calm = true }
  /* Time passes only when both nodes have done all that is due. */
  :: atomic {
       calm && timeout ->
       d_step {
         tick();
         require(makes_progress, calm_ticks < CALM || WRITING(0) || WRITING(1));
         calm_ticks = calm_ticks + (calm_ticks < CALM)
       }
     }
#endif
  od
}
