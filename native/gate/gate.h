// The gate and its deadline. One thread watches the clock, and each member has one that moves its member gate.
// They all exist before the gate opens. On the way to closing it, none allocates, executes or waits for the holder.
#pragma once
#include "../lease-file.h"
#include "../request.h"

struct gate_state {
  uint32_t serial;    // Rises with every change.
  uint32_t position;  // The one that is wanted.
  uint32_t lapses;    // How often the deadline has closed the gate.
  uint32_t settled;   // Every member is in that position. An open gate does not wait for one that has no lease.
  uint32_t closing;   // It was told to close, and is not yet sealed.
  uint32_t stuck;     // Closing has taken longer than the policy allows, and is still being tried.
  uint32_t error, error_member;
};

// How far a member has got that its own lease has closed.
enum member_closure { CLOSURE_NONE, CLOSURE_UNDER_WAY, CLOSURE_DONE, CLOSURE_REFUSED, CLOSURE_SHUT_DOWN };
// Added to a closure on request: the member is closed, for whatever reason, and no write to it is under way.
enum { CLOSURE_SEALED = 0x80 };

// For the main thread. Those that return an int return 0 or an errno, and gate_configure has to succeed first.
int gate_configure(const struct policy *policy);
void gate_publish_to(struct lease_file *file);
int gate_set_member(uint32_t slot, const struct target *target);
void gate_drop_member(uint32_t slot);
// From the first call on, a member without a lease in the latest request is closed. Gives a closure for each lease.
void gate_set_leases(const struct request *request, uint8_t closures[MAX_MEMBERS]);
int gate_open(double until_ms);
void gate_extend(double until_ms);
void gate_close(enum position position);
void gate_panic(const char *reason);

// The holder has gone. Returns when the gate is closed: an exit would abort a suspend that is under way.
void gate_finish(void);

// Waits until the serial is not `seen`. Serials start at 1.
struct gate_state gate_state_after(uint32_t seen);
