/* A change of voters under the owners of a shared pool (src/protocol/sharing/follow.ts, peers.ts and take-place.ts, and
 * settle in reconfigure.ts). Places do not depend on each other here, so there is one, and two nodes that want it.
 *
 * Shown: the place never has two open gates, wherever a change is interrupted. No gate is open under a configuration
 * that a finished change has left behind.
 *
 * Taken from claim.pml and resume.pml: a claim is one step, and a resume needs a renewing set that nobody has claimed
 * since. Taken from lease.pml: a lease outlasts another node's wait only if it is renewed on devices that this node
 * does not see. Taken from voters.pml: the lock has one holder at a time, whose configurations outrank those of earlier
 * ones.
 *
 * Every read and claim reaches any set of devices, and labels are written one device at a time. The question that comes
 * before a change is left out, since it can only refuse.
 */
#include "common.pml"
#include "labels.pml"

/* The voters at first, as a set. With NEXT they change to that set, and otherwise to any. */
#ifndef FIRST
#define FIRST ALL
#endif
#ifndef CHANGES
#define CHANGES 1
#endif
/* How often a holder of the lock finds labels that it has to write again. */
#ifndef REWRITES
#define REWRITES 1
#endif

/* A configuration is one number, and the newer one is the greater. 0 is no label. */
#define CONFIG(version, voters, former) ((version) << 8 | (voters) << 4 | (former))
#define VERSION(config) ((config) >> 8)
#define VOTERS(config) ((config) >> 4 & 15)
#define FORMER(config) ((config) & 15)
#define MEMBERS(config) (VOTERS(config) | FORMER(config))

#define MAJORITY(voters, set) (2 * SIZE((voters) & (set)) > SIZE(voters))
#define BLOCKS(voters, set) (!MAJORITY(voters, ~(set)))
#define ADMITS(config, set) (MAJORITY(VOTERS(config), set) && (!FORMER(config) || MAJORITY(FORMER(config), set)))
#define RENEWS(config, set) (BLOCKS(VOTERS(config), set) && (!FORMER(config) || BLOCKS(FORMER(config), set)))

bool notice_binds = true;

short label[DEVICES];
/* The devices on which the place is clean, and those on which it has a node's blocks. Others have a dead node's. */
byte clean = ALL;
byte won[2];

mtype = { idle, surveyed, claimed, online, suspended, committing, asking, ready };
mtype state[2] = idle;
short config[2];
/* The version that a node's beats say it has applied. */
byte applied[2];

mtype task = idle;
short current;
byte written;
byte version = 1, changes, rewrites;
/* Only for the property: the version with which the latest change has finished. */
byte finished;

#define me _pid
#define you (1 - _pid)
#ifdef WITHOUT_SECOND_READ
#define CONFIRMS(set) true
#else
#define CONFIRMS(set) (ADMITS(config[me], set) && NEWEST(set) <= config[me])
#endif
#define IS_BEHIND(node) (state[node] == online && VERSION(config[node]) < finished)

inline check_gates() {
  require(one_writer, state[0] != online || state[1] != online);
  require(notice_binds, !IS_BEHIND(0) && !IS_BEHIND(1))
}

inline claim() {
  won[me] = won[me] | set; won[you] = won[you] & ~set; clean = clean & ~set
}

inline mark_clean(devices) {
  clean = clean | devices; won[0] = won[0] & ~clean; won[1] = won[1] & ~clean
}

inline stop(who) {
  state[who] = idle; config[who] = 0; applied[who] = 0; won[who] = 0
}

active [2] proctype node() {
  byte set, device;

  do
  :: atomic {
       state[me] == idle ->
       any_devices();
       d_step {
         config[me] = NEWEST(set);
         if
         :: config[me] && !FORMER(config[me]) && ADMITS(config[me], set & HAVING(config[me])) -> state[me] = surveyed
         :: else -> stop(me)
         fi;
         set = 0
       }
     }
  :: atomic {
       state[me] == surveyed ->
       any_devices();
       d_step {
         set = set & clean & VOTERS(config[me]);
         if
         :: ADMITS(config[me], set) -> claim(); state[me] = claimed
         :: else
         fi;
         set = 0
       }
     }
  :: atomic {
       state[me] == claimed ->
       any_devices();
       d_step {
         if
         :: CONFIRMS(set) -> state[me] = online; applied[me] = VERSION(config[me]); check_gates()
         :: else
         fi;
         set = 0
       }
     }

  /* A beat reads the labels of a held device. */
  :: atomic {
#ifdef WITHOUT_LEASE_TO_ADOPT
       (state[me] == online || state[me] == suspended) && won[me] ->
#else
       state[me] == online && won[me] ->
#endif
       pick(device, won[me]);
       d_step { config[me] = MAX(config[me], label[device]); device = 0 }
     }
#ifdef WITHOUT_RENEWAL_BEFORE_ANSWER
  :: d_step { state[me] == online -> applied[me] = VERSION(config[me]) }
#else
  :: d_step { state[me] == online && RENEWS(config[me], won[me]) -> applied[me] = VERSION(config[me]) }
#endif
  /* It claims a member that it does not hold. */
  :: atomic {
       state[me] == online && MEMBERS(config[me]) & ~won[me] ->
       pick(device, MEMBERS(config[me]) & ~won[me]);
       d_step { set = BIT(device); claim(); set = 0; device = 0 }
     }
  :: d_step { state[me] == suspended && RENEWS(config[me], won[me]) -> state[me] = online; check_gates() }

  /* An export that reaches some of its devices, and a crash. */
  :: atomic {
       state[me] == online || state[me] == claimed ->
       any_devices();
       d_step { mark_clean(set & won[me]); stop(me); set = 0 }
     }
  :: d_step { state[me] != idle -> stop(me) }
  od
}

inline commit(voters, former) {
  version++;
  current = CONFIG(version, voters, former);
  task = committing;
  written = 0
}

/* The wait, the claim and the clean marks. A joiner without a lease gives up. */
inline outwait(who) {
  if
  :: RENEWS(config[who], won[who] & ~set)
  :: else ->
     if
     :: state[who] == online -> state[who] = suspended
     :: state[who] == claimed -> stop(who)
     :: else
     fi
  fi
}
inline clear() {
  outwait(0); outwait(1); mark_clean(set)
}

#ifdef WITHOUT_QUORUM_OF_BOTH
#define MAY_LOOK(set) MAJORITY(VOTERS(current), set)
#else
#define MAY_LOOK(set) ADMITS(current, set)
#endif
#define HAS_ANSWERED(node) (won[node] & set && applied[node] >= VERSION(current))

inline acknowledged() {
  if
  :: FORMER(current) -> commit(VOTERS(current), 0)
  :: else -> task = ready; finished = VERSION(current); check_gates()
  fi
}

active proctype lock() {
  byte set, device;

  d_step {
    for (device : 0 .. DEVICES - 1) { label[device] = HAS(FIRST, device) * CONFIG(1, FIRST, 0) }
    device = 0
  }

  do
  /* A holder writes again what it has found. It need not if that is at rest on every member. */
  :: atomic {
       task == idle ->
       any_devices();
       d_step {
         current = NEWEST(set);
         if
         :: current && !FORMER(current) && !(VOTERS(current) & ~(set & HAVING(current))) -> task = ready
         :: current && ADMITS(current, set) && rewrites < REWRITES ->
            rewrites++;
            commit(VOTERS(current), FORMER(current))
         :: else -> current = 0
         fi;
         set = 0
       }
     }
  :: atomic {
       task == committing && written != MEMBERS(current) ->
       pick(device, MEMBERS(current) & ~written);
       d_step { label[device] = current; written = written | BIT(device); device = 0 }
     }
  :: d_step { task == committing && RENEWS(current, written) -> task = asking; written = 0 }
  /* A configuration that is only written again is not acknowledged. */
  :: d_step { task == asking && !FORMER(current) -> task = ready }
#ifdef WITHOUT_JOINT_ANSWERS
  :: d_step { task == asking && FORMER(current) -> acknowledged() }
#endif
  :: atomic {
       task == asking ->
       any_devices();
       d_step {
         set = set & MEMBERS(current);
         if
         :: MAY_LOOK(set) ->
            if
            :: !(set & ~clean) || HAS_ANSWERED(0) || HAS_ANSWERED(1)
#ifdef WITHOUT_CLAIM_OF_SILENT
            :: else -> outwait(0); outwait(1)
#else
            :: else -> clear()
#endif
            fi;
            acknowledged()
         :: else
         fi;
         set = 0
       }
     }

  /* For a joiner that finds no free place. */
  :: atomic {
       task == ready ->
       any_devices();
       d_step {
         set = set & MEMBERS(current);
         if
         :: ADMITS(current, set) -> clear()
         :: else
         fi;
         set = 0
       }
     }
  /* Devices that join get clean marks, and the configuration that does not list them yet. */
  :: atomic {
       task == ready && changes < CHANGES ->
#ifdef NEXT
       set = NEXT;
#else
       any_devices();
#endif
       d_step {
         if
         :: set != VOTERS(current) ->
            changes++;
            mark_clean(set & ~VOTERS(current));
            for (device : 0 .. DEVICES - 1) {
              label[device] = (HAS(set & ~VOTERS(current), device) -> current : label[device])
            }
            commit(set, VOTERS(current))
         :: else
         fi;
         set = 0; device = 0
       }
     }
#ifdef LATE_FORMAT
  /* The one large write that an earlier attempt has sent to device 1. It lacks a mark in each place. */
  :: d_step {
       changes > 0 ->
       mark_clean(2);
#ifndef WITHOUT_LAST_MARK_APART
       clean = clean & ~2
#endif
     }
#endif
  :: d_step { task != idle -> task = idle; current = 0; written = 0 }
  od
}
