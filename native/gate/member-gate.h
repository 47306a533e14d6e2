// One member's part of the gate. It moves in steps of one call each, so that its thread can look at the clock between.
#pragma once
#include "../request.h"

struct order {
  enum position position;
  struct target target;
  uint64_t version;  // Of the target, from 1.
};

struct member_gate {
  bool sealed;  // No write gets through, and none is in flight.
  bool gone;
  int fd;
  uint64_t live, staged;  // Which table or size is in force, and which is loaded. 0: unknown, or none.
  uint64_t swept;         // For which version the file systems were sought and shut down. 0: none.
  bool shut_down;         // That has found one on a bare disk.
  bool suspended;
};

// A step may hang for as long as a disk does. It returns 0 or an errno.
bool dm_reached(const struct member_gate *gate, const struct order *order);
int dm_step(struct member_gate *gate, const struct order *order);
bool fs_reached(const struct member_gate *gate, const struct order *order);
int fs_step(struct member_gate *gate, const struct order *order);

enum live_table { LIVE_NONE, LIVE_OPEN, LIVE_CLOSED };

struct mapping {
  uint32_t major, minor, open_count, live_table, suspended;
};

// For the main thread. dm_connect comes before any other use of device-mapper.
int dm_connect(void);
int dm_mapping(const char *address, bool create, struct mapping *mapping);
