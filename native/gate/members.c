#include "members.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "../process.h"
#include "member-gate.h"

enum { RETRY_US = 100000 };

struct member {
  uint32_t slot, orders_given;
  struct order order;
  bool leaving, sealed, settled;
  bool spent;      // It has been cut off, and cannot open again.
  bool shut_down;  // A file system on it has been shut down.
  int error;
};

static struct member *members[MAX_MEMBERS];
static enum position wanted = POSITION_IDLE;
static pthread_cond_t ordered = PTHREAD_COND_INITIALIZER;

// By slot, so that a lease can be there before its member. A stand-in is given none, and goes by `wanted` alone.
static struct member_lease leases[MAX_MEMBERS];
static bool has_leases;
static double next_lapse_ms = INFINITY;

static enum position position_for(const struct member *member) {
  if (member->leaving) return POSITION_GONE;
  if (!has_leases || wanted != POSITION_OPEN) return wanted;
  const struct member_lease *lease = &leases[member->slot];
  if (!member->spent && !member->shut_down && !has_passed(lease->until_ms)) return POSITION_OPEN;
  return lease->fails_writes ? POSITION_FAIL_WRITES : POSITION_HOLD;
}

// Whether it is closed for want of its own lease, while the others go on.
static bool is_closed_alone(const struct member *member) {
  return wanted == POSITION_OPEN && !member->leaving && member->order.position != POSITION_OPEN;
}

static void give_order(struct member *member) {
  member->order.position = position_for(member);
  if (is_closed_alone(member) && member->order.target.kind == MEMBER_LOOP) member->spent = true;
  member->settled = member->order.position == POSITION_IDLE;
  member->error = 0;
  member->orders_given++;
}

// Nothing keeps a bare disk from being mounted after its own lease has lapsed. The pool's closing must find that too.
static void close_afresh(struct member *member) {
  if (member->order.target.kind != MEMBER_DIRECT || wanted != POSITION_OPEN || member->leaving) return;
  member->order.version++;
  member->sealed = false;
}

void members_order(enum position position) {
  for (size_t i = 0; i < MAX_MEMBERS; i++)
    if (members[i] && position != POSITION_OPEN) close_afresh(members[i]);
  wanted = position;
  for (size_t i = 0; i < MAX_MEMBERS; i++)
    if (members[i]) give_order(members[i]);
  pthread_cond_broadcast(&ordered);
}

static void follow_leases(void) {
  // This comes first, so that a lease which ends in between is looked at again.
  double now_ms = clock_ms(CLOCK_BOOTTIME);
  bool moved = false;
  next_lapse_ms = INFINITY;
  for (size_t i = 0; i < MAX_MEMBERS; i++) {
    if (leases[i].until_ms > now_ms && leases[i].until_ms < next_lapse_ms) next_lapse_ms = leases[i].until_ms;
    if (!members[i] || members[i]->order.position == position_for(members[i])) continue;
    give_order(members[i]);
    moved = true;
  }
  if (moved) pthread_cond_broadcast(&ordered);
}

void members_check_leases(void) {
  if (has_passed(next_lapse_ms)) follow_leases();
}

double members_next_lapse_ms(void) { return next_lapse_ms; }

static enum member_closure closure_of(const struct member *member) {
  if (!member || !is_closed_alone(member)) return CLOSURE_NONE;
  if (member->shut_down) return CLOSURE_SHUT_DOWN;
  if (member->sealed) return CLOSURE_DONE;
  return member->error ? CLOSURE_REFUSED : CLOSURE_UNDER_WAY;
}

void gate_set_leases(const struct request *request, uint8_t closures[MAX_MEMBERS]) {
  size_t count = request_lease_count(request);
  gate_enter();
  has_leases = true;
  memset(leases, 0, sizeof leases);
  for (size_t i = 0; i < count; i++) {
    struct member_lease lease = request_lease(request, i);
    leases[lease.slot] = lease;
  }
  follow_leases();
  for (size_t i = 0; i < count; i++) {
    const struct member *member = members[request_lease(request, i).slot];
    bool is_sealed = !member || (member->sealed && member->order.position != POSITION_OPEN);
    closures[i] = closure_of(member) | (request->mode == LEASES_WITH_SEALS && is_sealed ? CLOSURE_SEALED : 0);
  }
  gate_leave();
}

bool members_report(struct gate_state *state) {
  bool sealed = true;
  state->settled = true;
  state->error = 0;
  state->error_member = 0;
  for (size_t i = 0; i < MAX_MEMBERS; i++) {
    if (!members[i]) continue;
    sealed &= members[i]->sealed;
    // One disk that hangs must not hold up what is asked of the others.
    if (is_closed_alone(members[i])) continue;
    state->settled &= members[i]->settled;
    if (members[i]->error) {
      state->error = members[i]->error;
      state->error_member = i;
    }
  }
  return sealed;
}

// Called with the lock, which it gives up for as long as the step takes.
static void take_step(struct member *member, struct member_gate *gate) {
  struct order order = member->order;
  if (order.position == POSITION_OPEN) member->sealed = false;
  bool retrying = member->error;
  gate_leave();
  if (retrying) usleep(RETRY_US);
  // The last look at the clock before a gate opens.
  gate_enter();
  bool stale = member->order.position != order.position;
  pthread_mutex_unlock(&gate_lock);
  int error = stale ? 0 : (order.target.kind == MEMBER_DM ? dm_step : fs_step)(gate, &order);
  gate_enter();
  member->shut_down = gate->shut_down;
  member->sealed = gate->sealed && (order.target.kind != MEMBER_DIRECT || gate->swept == member->order.version);
  if (member->order.position == order.position && member->order.version == order.version) member->error = error;
}

static bool has_arrived(const struct member *member, const struct member_gate *gate) {
  const struct order *order = &member->order;
  if (order->position == POSITION_IDLE) return true;
  // The cut stops its writes. A file system above may live on the other legs of a mirror, so it is not shut down.
  if (order->target.kind == MEMBER_LOOP && is_closed_alone(member)) return gate->sealed;
  return (order->target.kind == MEMBER_DM ? dm_reached : fs_reached)(gate, order);
}

static void *move_member(void *argument) {
  struct member *member = argument;
  const struct order *order = &member->order;
  struct member_gate gate = {.fd = -1};
  become_urgent();
  gate_enter();
  for (;;) {
    member->settled = has_arrived(member, &gate);
    if (member->settled && order->position == POSITION_GONE) break;
    // A failure to open is the holder's to deal with. A failure to close is tried again for ever.
    if (member->settled || (member->error && order->position == POSITION_OPEN)) {
      uint32_t seen = member->orders_given;
      gate_review();
      while (member->orders_given == seen) pthread_cond_wait(&ordered, &gate_lock);
    } else take_step(member, &gate);
  }
  member->settled = false;
  member->leaving = true;
  pthread_mutex_unlock(&gate_lock);
  if (gate.fd >= 0) close(gate.fd);
  gate_enter();
  members[member->slot] = NULL;
  gate_leave();
  free(member);
  return NULL;
}

// Called with the lock.
static void set_target(struct member *member, const struct target *target) {
  member->order.target = *target;
  member->order.version++;
  give_order(member);
  pthread_cond_broadcast(&ordered);
}

static int start_member(struct member *member) {
  int error = start_thread(move_member, member);
  if (error) {
    gate_enter();
    members[member->slot] = NULL;
    gate_leave();
    free(member);
  }
  return error;
}

int gate_set_member(uint32_t slot, const struct target *target) {
  // Allocating could wait, so it is done before the lock is taken, and thus before the slot is known to be empty.
  struct member *fresh = calloc(1, sizeof *fresh);
  if (!fresh) return ENOMEM;
  fresh->slot = slot;
  gate_enter();
  struct member *present = members[slot];
  if (!present) {
    members[slot] = fresh;
    set_target(fresh, target);
    gate_leave();
    return start_member(fresh);
  }
  bool taken = present->leaving || strcmp(present->order.target.name, target->name) != 0;
  if (!taken) set_target(present, target);
  gate_leave();
  free(fresh);
  return taken ? EEXIST : 0;
}

void gate_drop_member(uint32_t slot) {
  gate_enter();
  if (members[slot]) {
    members[slot]->leaving = true;
    give_order(members[slot]);
  }
  pthread_cond_broadcast(&ordered);
  gate_leave();
}
