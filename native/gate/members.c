#include "members.h"

#include <stdlib.h>
#include <string.h>

#include "../process.h"
#include "valve.h"

enum { RETRY_US = 100000 };

struct member {
  uint32_t slot, orders_given;
  struct order order;
  bool leaving, sealed, settled;
  int error;
};

static struct member *members[MAX_MEMBERS];
static enum position wanted = POSITION_IDLE;
static pthread_cond_t ordered = PTHREAD_COND_INITIALIZER;

static void give_order(struct member *member) {
  member->order.position = member->leaving ? POSITION_GONE : wanted;
  member->settled = member->order.position == POSITION_IDLE;
  member->error = 0;
  member->orders_given++;
}

void members_order(enum position position) {
  wanted = position;
  for (size_t i = 0; i < MAX_MEMBERS; i++)
    if (members[i]) give_order(members[i]);
  pthread_cond_broadcast(&ordered);
}

bool members_report(struct gate_state *state) {
  bool sealed = true;
  state->settled = true;
  state->error = state->error_member = 0;
  for (size_t i = 0; i < MAX_MEMBERS; i++) {
    if (!members[i]) continue;
    sealed &= members[i]->sealed;
    state->settled &= members[i]->settled;
    if (members[i]->error) state->error = members[i]->error, state->error_member = i;
  }
  return sealed;
}

// Called with the lock, which it gives up for as long as the step takes.
static void take_step(struct member *member, struct valve *valve) {
  struct order order = member->order;
  if (order.position == POSITION_OPEN) member->sealed = false;
  bool retrying = member->error;
  gate_leave();
  if (retrying) usleep(RETRY_US);
  // The last look at the clock before a gate opens.
  gate_enter();
  bool stale = member->order.position != order.position;
  pthread_mutex_unlock(&gate_lock);
  int error = stale ? 0 : (order.target.kind == MEMBER_DM ? dm_step : fs_step)(valve, &order);
  gate_enter();
  member->sealed = valve->sealed;
  if (member->order.position == order.position && member->order.version == order.version) member->error = error;
}

static void *move_member(void *argument) {
  struct member *member = argument;
  const struct order *order = &member->order;
  struct valve valve = {.fd = -1};
  become_urgent();
  for (gate_enter();;) {
    member->settled =
        order->position == POSITION_IDLE || (order->target.kind == MEMBER_DM ? dm_reached : fs_reached)(&valve, order);
    if (member->settled && order->position == POSITION_GONE) break;
    // A failure to open is the holder's to deal with. A failure to close is tried again for ever.
    if (member->settled || (member->error && order->position == POSITION_OPEN)) {
      uint32_t seen = member->orders_given;
      gate_review();
      while (member->orders_given == seen) pthread_cond_wait(&ordered, &gate_lock);
    } else take_step(member, &valve);
  }
  member->settled = false;
  member->leaving = true;
  pthread_mutex_unlock(&gate_lock);
  if (valve.fd >= 0) close(valve.fd);
  gate_enter();
  members[member->slot] = NULL;
  gate_leave();
  free(member);
  return NULL;
}

int gate_set_member(uint32_t slot, const struct target *target) {
  struct member *fresh = calloc(1, sizeof *fresh);
  if (!fresh) return ENOMEM;
  gate_enter();
  struct member *member = members[slot] ? members[slot] : fresh;
  bool is_new = member == fresh;
  bool taken = member->leaving || (!is_new && strcmp(member->order.target.name, target->name));
  if (!taken) {
    member->slot = slot;
    member->order.target = *target;
    member->order.version++;
    give_order(members[slot] = member);
    pthread_cond_broadcast(&ordered);
  }
  gate_leave();
  int error = taken ? EEXIST : is_new ? start_thread(move_member, member) : 0;
  if (is_new && error) gate_enter(), members[slot] = NULL, gate_leave();
  if (!is_new || error) free(fresh);
  return error;
}

void gate_drop_member(uint32_t slot) {
  gate_enter();
  if (members[slot]) members[slot]->leaving = true, give_order(members[slot]);
  pthread_cond_broadcast(&ordered);
  gate_leave();
}
