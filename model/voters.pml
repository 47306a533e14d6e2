/* Changes of voters, with takeovers, resumes and late label writes (src/protocol/reconfigure.ts, quorum.ts,
 * import-pool.ts, and nextEpoch in acquire.ts).
 *
 * Shown: one writer, and no resume over another owner, wherever a change is interrupted. A node that reaches every
 * device can always import.
 *
 * Taken from lease.pml: a lease does not survive another node's wait unless it is renewed during it. A claim is one
 * step. The voters go from any set of devices to any other, and an importer needs a majority of them.
 */
#include "common.pml"

#ifndef DEVICES
#define DEVICES 3
#endif
/* All devices vote at first, and this many at most after a change. */
#ifndef MOST_VOTERS
#define MOST_VOTERS DEVICES
#endif
#ifndef CHANGES
#define CHANGES 2
#endif
#ifndef IMPORTS
#define IMPORTS 2
#endif
#define ALL (BIT(DEVICES) - 1)

/* A configuration is one number. 0 is no label. */
#define CONFIG(epoch, generation, voters, former) ((epoch) << 12 | (generation) << 8 | (voters) << 4 | (former))
#define EPOCH(config) ((config) >> 12)
#define GENERATION(config) ((config) >> 8 & 15)
#define VOTERS(config) ((config) >> 4 & 15)
#define FORMER(config) ((config) & 15)
#ifdef WITHOUT_EPOCHS
#define NEWER(a, b) (GENERATION(a) > GENERATION(b))
#else
#define NEWER(a, b) ((a) >> 8 > (b) >> 8)
#endif

#define MAJORITY(voters, set) (2 * SIZE((voters) & (set)) > SIZE(voters))
#define BLOCKS(voters, set) (!MAJORITY(voters, ~(set)))
#define ADMITS(config, set) (MAJORITY(VOTERS(config), set) && (!FORMER(config) || MAJORITY(FORMER(config), set)))
#define RENEWS(config, set) (BLOCKS(VOTERS(config), set) && (!FORMER(config) || BLOCKS(FORMER(config), set)))
#ifdef WITHOUT_JOINT_BEATS
#define BEAT_RENEWS(config, set) BLOCKS(VOTERS(config), set)
#else
#define BEAT_RENEWS(config, set) RENEWS(config, set)
#endif

short label[DEVICES];
/* The highest epoch among a device's blocks. */
byte block_epoch[DEVICES];
/* A label write that is still on its way, to any one of these devices. */
short late;
byte late_to;

mtype = { idle, checking, checked, online, suspended };
mtype state[2] = idle;
short config[2];
byte epoch[2];
bool committed[2];
/* Sets of devices. seen: not written since the node read it. won: by this node, last. labelled: with its config. */
byte seen[2], won[2], labelled[2];
/* The other node has renewed its lease during this node's wait. */
bool outlived[2];
bool deposed[2];
byte changes, imports;

#define me _pid
#define you (1 - _pid)

inline any_devices() {
  if
  :: set = 1 :: set = 2 :: set = 3
#if DEVICES > 2
  :: set = 4 :: set = 5 :: set = 6 :: set = 7
#endif
  fi
}

inline write_label(device, written) {
  label[device] = written;
  seen[0] = seen[0] & ~BIT(device);
  seen[1] = seen[1] & ~BIT(device)
}

inline claim() {
  for (device : 0 .. DEVICES - 1) {
    block_epoch[device] = (HAS(set, device) && epoch[me] > block_epoch[device] -> epoch[me] : block_epoch[device])
  }
  won[me] = won[me] | set;
  won[you] = won[you] & ~set;
  seen[you] = seen[you] & ~set;
  device = 0
}

inline open_gate() {
  require(one_writer, state[you] != online);
  require(no_resume_over_owner, !deposed[me]);
  state[me] = online;
  outlived[you] = state[you] == checking;
  deposed[you] = state[you] == suspended
}

inline adopt(voters, former) {
  config[me] = CONFIG(epoch[me], GENERATION(config[me]) + 1, voters, former);
  committed[me] = false;
  labelled[me] = 0
}

inline stop() {
  state[me] = idle;
  config[me] = 0; epoch[me] = 0; committed[me] = false; seen[me] = 0; won[me] = 0; labelled[me] = 0;
  outlived[me] = false; deposed[me] = false
}

inline read_labels() {
  for (device : 0 .. DEVICES - 1) {
    config[me] = (HAS(set, device) && NEWER(label[device], config[me]) -> label[device] : config[me]);
    epoch[me] = (HAS(set, device) && block_epoch[device] > epoch[me] -> block_epoch[device] : epoch[me]);
    seen[me] = seen[me] | (HAS(set, device) && label[device]) << device
  }
  epoch[me] = (EPOCH(config[me]) > epoch[me] -> EPOCH(config[me]) : epoch[me]) + 1;
  seen[me] = seen[me] & (VOTERS(config[me]) | FORMER(config[me]));
  device = 0
}

active [2] proctype node() {
  byte device, set;

  /* The first node starts as the owner. */
  d_step {
    me == 0 || state[0] != idle || label[0] ->
    if
    :: me == 0 ->
       config[0] = CONFIG(1, 1, ALL, 0); epoch[0] = 1; committed[0] = true; state[0] = online;
       for (device : 0 .. DEVICES - 1) { label[device] = config[0] }
       set = ALL; claim(); set = 0
    :: else
    fi
  }

  do
  :: atomic {
       state[me] == idle && imports < IMPORTS ->
       any_devices();
       d_step {
         read_labels();
         require(makes_progress, set != ALL || ADMITS(config[me], seen[me]));
         if
         :: ADMITS(config[me], seen[me]) -> state[me] = checking
         :: else -> stop()
         fi;
         set = 0
       }
     }
  :: d_step {
       state[me] == checking && ADMITS(config[me], seen[me]) ->
       state[you] = (state[you] == online && !outlived[me] -> suspended : state[you]);
       state[me] = checked;
       outlived[me] = false
     }
  /* It claims some of the devices, and wins or gives up. */
  :: atomic {
       state[me] == checked && imports < IMPORTS ->
       any_devices();
       d_step {
         set = set & seen[me];
         claim();
         imports++;
         seen[me] = 0;
         if
         :: ADMITS(config[me], set) ->
            open_gate();
            /* It writes the configuration again if that is joint, or if a member is out of sight. */
#ifdef WITHOUT_REWRITING_JOINT
            committed[me] = true;
#else
            committed[me] = !FORMER(config[me]) && !(VOTERS(config[me]) & ~set);
#endif
            if
            :: !committed[me] -> adopt(VOTERS(config[me]), FORMER(config[me]))
            :: else
            fi
         :: else -> stop()
         fi;
         set = 0
       }
     }

  :: atomic {
       state[me] == online && state[you] == checking ->
       any_devices();
       d_step {
         if
         :: BEAT_RENEWS(config[me], set) -> seen[you] = seen[you] & ~set; outlived[you] = true
         :: else
         fi;
         set = 0
       }
     }
  :: atomic {
       state[me] == suspended ->
       any_devices();
       d_step {
         set = set & won[me];
         if
         :: RENEWS(config[me], set) -> claim(); open_gate()
         :: else
         fi;
         set = 0
       }
     }

  /* Devices that join are first claimed, and labelled with the configuration that does not list them yet. */
  :: atomic {
       state[me] == online && committed[me] && !FORMER(config[me]) && changes < CHANGES ->
       any_devices();
       d_step {
         if
         :: set != VOTERS(config[me]) && SIZE(set) <= MOST_VOTERS ->
            changes++;
            for (device : 0 .. DEVICES - 1) {
              if
              :: HAS(set & ~won[me] & ~VOTERS(config[me]), device) -> write_label(device, config[me])
              :: else
              fi
            }
#ifdef WITHOUT_JOINT_STEP
            adopt(set, 0);
#else
            adopt(set, VOTERS(config[me]));
#endif
            set = set & ~won[me];
            claim()
         :: else
         fi;
         set = 0
       }
     }
  :: atomic {
       state[me] == online ->
       pick(device, won[me] & ~labelled[me]);
       d_step {
         write_label(device, config[me]);
         labelled[me] = labelled[me] | BIT(device);
         committed[me] = committed[me] || RENEWS(config[me], labelled[me]);
         device = 0
       }
     }
#ifdef WITHOUT_COMMIT
  :: d_step { state[me] == online && FORMER(config[me]) -> adopt(VOTERS(config[me]), 0) }
#else
  :: d_step { state[me] == online && FORMER(config[me]) && committed[me] -> adopt(VOTERS(config[me]), 0) }
#endif
#ifdef LATE_LABEL
  :: d_step {
       state[me] == online && !late_to && !committed[me] ->
       late = config[me];
       late_to = won[me] & ~labelled[me]
     }
  /* It replaces one of the device's four labels, so what the device says does not go back. */
  :: atomic {
       me == 0 && late_to ->
       pick(device, late_to);
       d_step {
         late = (NEWER(late, label[device]) -> late : label[device]);
         write_label(device, late);
         late = 0; late_to = 0; device = 0
       }
     }
#endif

  /* A crash, or a fault, or an import that gives up. */
  :: d_step { state[me] != idle -> stop() }
  od
}
