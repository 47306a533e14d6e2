#include "gate.h"

#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/timerfd.h>

#include "../process.h"
#include "panic.h"
#include "valve.h"

enum { RETRY_US = 100000 };

struct member {
  uint32_t slot, orders_given;
  struct order order;
  bool leaving, sealed, settled;
  int error;
};

// Guards all that follows. Nobody holds it across a call that could wait.
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t ordered = PTHREAD_COND_INITIALIZER, changed = PTHREAD_COND_INITIALIZER;
static struct member *members[MAX_MEMBERS];
static struct gate_state state = {.serial = 1, .position = POSITION_IDLE, .settled = true};
static struct policy policy;
static struct lease_file *lease_file;
static int timer = -1;
static bool owned;  // The gate has been open, and the pool has been neither lost nor given up since.
static double until_ms, closed_at_ms;
static char panic_reason[REASON_BYTES];

static void give_order(struct member *member) {
  member->order.position = member->leaving ? POSITION_GONE : state.position;
  member->settled = member->order.position == POSITION_IDLE;
  member->error = 0;
  member->orders_given++;
}

static void move_to(enum position position) {
  if (position == POSITION_OPEN) state.closing = state.stuck = false;
  else if (state.position <= POSITION_OPEN) state.closing = true, closed_at_ms = clock_ms(CLOCK_BOOTTIME);
  state.position = position;
  for (size_t i = 0; i < MAX_MEMBERS; i++)
    if (members[i]) give_order(members[i]);
  pthread_cond_broadcast(&ordered);
}

static void want_panic(const char *reason) {
  if (!*panic_reason) snprintf(panic_reason, sizeof panic_reason, "%s", reason);
}

// The failmode, for when the holder cannot apply it.
static void lose(const char *reason) {
  owned = false;
  move_to(policy.flags & LOSS_FAILS_WRITES ? POSITION_FAIL_WRITES : POSITION_HOLD);
  if (policy.flags & LOSS_PANICS) want_panic(reason);
}

// Every thread does this before it acts on an open gate, so it does not matter which of them wakes first.
static void check_deadline(void) {
  if (state.position != POSITION_OPEN || !has_passed(until_ms)) return;
  state.lapses++;
  move_to(POSITION_HOLD);
}

static double patience_end_ms(void) {
  return owned && state.position == POSITION_HOLD && policy.patience_ms ? closed_at_ms + policy.patience_ms : INFINITY;
}

static double grace_end_ms(void) { return state.closing && !state.stuck ? closed_at_ms + policy.grace_ms : INFINITY; }

static bool panic_is_due(void) { return *panic_reason && (!state.closing || state.stuck || policy.flags & NEVER_SEALS); }

static void set_timer(void) {
  double at_ms = state.position == POSITION_OPEN ? until_ms : patience_end_ms();
  if (grace_end_ms() < at_ms) at_ms = grace_end_ms();
  if (panic_is_due()) at_ms = 0;
  struct itimerspec when = {0};
  if (at_ms < INFINITY) {
    uint64_t at_us = (uint64_t)(at_ms * 1000) + 1;
    when.it_value = (struct timespec){at_us / 1000000, at_us % 1000000 * 1000};
  }
  timerfd_settime(timer, TFD_TIMER_ABSTIME, &when, NULL);
}

// Draws the consequences of a change, or of the time that has passed.
static void review(void) {
  static struct gate_state told;
  check_deadline();
  if (has_passed(patience_end_ms())) lose("the lease ran out, and the holder has not answered since");

  bool sealed = !(policy.flags & NEVER_SEALS) || state.position == POSITION_GONE;
  state.settled = true;
  state.error = state.error_member = 0;
  for (size_t i = 0; i < MAX_MEMBERS; i++) {
    if (!members[i]) continue;
    sealed &= members[i]->sealed;
    state.settled &= members[i]->settled;
    if (members[i]->error) state.error = members[i]->error, state.error_member = i;
  }
  if (state.closing && sealed) state.closing = state.stuck = false;
  if (has_passed(grace_end_ms())) {
    state.stuck = true;
    if (policy.flags & STUCK_PANICS) want_panic("the pool may have another owner, and its gate did not close in time");
  }
  if (lease_file && state.position != POSITION_IDLE)
    lease_file->until_ms = state.position == POSITION_OPEN ? until_ms : state.closing ? 0 : INFINITY;
  set_timer();
  if (memcmp(&state, &told, sizeof state) == 0) return;
  state.serial++;
  told = state;
  pthread_cond_broadcast(&changed);
}

static void enter(void) {
  pthread_mutex_lock(&lock);
  check_deadline();
}

static void leave(void) {
  review();
  pthread_mutex_unlock(&lock);
}

static void *watch_clock(void *unused) {
  become_urgent();
  for (uint64_t ticks; TEMP_FAILURE_RETRY(read(timer, &ticks, sizeof ticks)) > 0; leave()) {
    enter();
    if (!panic_is_due()) continue;
    struct policy current = policy;
    pthread_mutex_unlock(&lock);
    panic(current.panic_scope, current.pool, panic_reason);
    enter();
    *panic_reason = 0;
    pthread_cond_broadcast(&changed);
  }
  return unused;
}

// Called with the lock, which it gives up for as long as the step takes.
static void take_step(struct member *member, struct valve *valve) {
  struct order order = member->order;
  if (order.position == POSITION_OPEN) member->sealed = false;
  bool retrying = member->error;
  leave();
  if (retrying) usleep(RETRY_US);
  // The last look at the clock before a gate opens.
  enter();
  bool stale = member->order.position != order.position;
  pthread_mutex_unlock(&lock);
  int error = stale ? 0 : (order.target.kind == MEMBER_DM ? dm_step : fs_step)(valve, &order);
  enter();
  member->sealed = valve->sealed;
  if (member->order.position == order.position && member->order.version == order.version) member->error = error;
}

static void *move_member(void *argument) {
  struct member *member = argument;
  const struct order *order = &member->order;
  struct valve valve = {.fd = -1};
  become_urgent();
  for (enter();;) {
    member->settled =
        order->position == POSITION_IDLE || (order->target.kind == MEMBER_DM ? dm_reached : fs_reached)(&valve, order);
    if (member->settled && order->position == POSITION_GONE) break;
    // A failure to open is the holder's to deal with. A failure to close is tried again for ever.
    if (member->settled || (member->error && order->position == POSITION_OPEN)) {
      uint32_t seen = member->orders_given;
      review();
      while (member->orders_given == seen) pthread_cond_wait(&ordered, &lock);
    } else take_step(member, &valve);
  }
  member->settled = false;
  member->leaving = true;
  pthread_mutex_unlock(&lock);
  if (valve.fd >= 0) close(valve.fd);
  enter();
  members[member->slot] = NULL;
  leave();
  free(member);
  return NULL;
}

int gate_configure(const struct policy *wanted) {
  if (timer < 0) {
    if ((timer = timerfd_create(CLOCK_BOOTTIME, TFD_CLOEXEC)) < 0) return errno;
    int error = start_thread(watch_clock, NULL);
    if (error) return close(timer), timer = -1, error;
  }
  panic_prepare(wanted->panic_scope);
  enter();
  policy = *wanted;
  leave();
  return 0;
}

void gate_publish_to(struct lease_file *file) {
  enter();
  lease_file = file;
  leave();
}

int gate_set_member(uint32_t slot, const struct target *target) {
  struct member *fresh = calloc(1, sizeof *fresh);
  if (!fresh) return ENOMEM;
  enter();
  struct member *member = members[slot] ? members[slot] : fresh;
  bool is_new = member == fresh, taken = member->leaving || (!is_new && strcmp(member->order.target.name, target->name));
  if (!taken) {
    member->slot = slot;
    member->order.target = *target;
    member->order.version++;
    give_order(members[slot] = member);
    pthread_cond_broadcast(&ordered);
  }
  leave();
  int error = taken ? EEXIST : is_new ? start_thread(move_member, member) : 0;
  if (is_new && error) enter(), members[slot] = NULL, leave();
  if (!is_new || error) free(fresh);
  return error;
}

void gate_drop_member(uint32_t slot) {
  enter();
  if (members[slot]) members[slot]->leaving = true, give_order(members[slot]);
  pthread_cond_broadcast(&ordered);
  leave();
}

int gate_open(double new_until_ms) {
  enter();
  int error = has_passed(new_until_ms) ? ETIME : *panic_reason ? ESHUTDOWN : 0;
  if (!error) until_ms = new_until_ms, owned = true, move_to(POSITION_OPEN);
  leave();
  return error;
}

void gate_extend(double new_until_ms) {
  enter();
  until_ms = new_until_ms;
  leave();
}

void gate_close(enum position position) {
  enter();
  if (position != POSITION_HOLD) owned = false;
  // A late order to hold does not undo the failmode.
  if (position >= state.position) move_to(position);
  leave();
}

void gate_panic(const char *reason) {
  enter();
  want_panic(reason);
  leave();
}

void gate_finish(void) {
  enter();
  if (owned) lose("its holder died");
  review();
  while (!state.settled || *panic_reason || (policy.flags & STUCK_PANICS && grace_end_ms() < INFINITY))
    pthread_cond_wait(&changed, &lock);
  pthread_mutex_unlock(&lock);
}

struct gate_state gate_state_after(uint32_t seen) {
  pthread_mutex_lock(&lock);
  while (state.serial == seen) pthread_cond_wait(&changed, &lock);
  struct gate_state copy = state;
  pthread_mutex_unlock(&lock);
  return copy;
}
