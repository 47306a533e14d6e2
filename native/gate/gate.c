#include "gate.h"

#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/timerfd.h>

#include "../process.h"
#include "members.h"
#include "panic.h"

pthread_mutex_t gate_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static struct gate_state state = {.serial = 1, .position = POSITION_IDLE, .settled = true};
static struct policy policy;
static struct lease_file *lease_file;
static int timer = -1;
static bool owned;  // The gate has been open, and the pool has been neither lost nor given up since.
static double until_ms, closed_at_ms;
static char panic_reason[REASON_BYTES];

static void begin_closing(void) {
  state.closing = true;
  closed_at_ms = clock_ms(CLOCK_BOOTTIME);
}

static void end_closing(void) {
  state.closing = false;
  state.stuck = false;
}

static void move_to(enum position position) {
  if (position == POSITION_OPEN) end_closing();
  else if (state.position <= POSITION_OPEN) begin_closing();
  state.position = position;
  members_order(position);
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
  if (state.position == POSITION_OPEN && has_passed(until_ms)) {
    state.lapses++;
    move_to(POSITION_HOLD);
  }
  members_check_leases();
}

static double patience_end_ms(void) {
  return owned && state.position == POSITION_HOLD && policy.patience_ms ? closed_at_ms + policy.patience_ms : INFINITY;
}

static double grace_end_ms(void) { return state.closing && !state.stuck ? closed_at_ms + policy.grace_ms : INFINITY; }

static bool panic_is_due(void) {
  return *panic_reason && (!state.closing || state.stuck || policy.flags & NEVER_SEALS);
}

static void set_timer(void) {
  double at_ms = state.position == POSITION_OPEN ? until_ms : patience_end_ms();
  if (grace_end_ms() < at_ms) at_ms = grace_end_ms();
  if (members_next_lapse_ms() < at_ms) at_ms = members_next_lapse_ms();
  if (panic_is_due()) at_ms = 0;
  struct itimerspec when = {0};
  if (at_ms < INFINITY) {
    uint64_t at_us = (uint64_t)(at_ms * 1000) + 1;
    when.it_value = (struct timespec){at_us / 1000000, at_us % 1000000 * 1000};
  }
  timerfd_settime(timer, TFD_TIMER_ABSTIME, &when, NULL);
}

void gate_review(void) {
  static struct gate_state told;
  check_deadline();
  if (has_passed(patience_end_ms())) lose("the lease ran out, and the holder has not answered since");

  bool sealed = members_report(&state) && (!(policy.flags & NEVER_SEALS) || state.position == POSITION_GONE);
  if (state.closing && sealed) end_closing();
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

void gate_enter(void) {
  pthread_mutex_lock(&gate_lock);
  check_deadline();
}

void gate_leave(void) {
  gate_review();
  pthread_mutex_unlock(&gate_lock);
}

// Called with the lock, which it gives up for as long as the panic takes.
static void carry_out_panic(void) {
  struct policy current = policy;
  pthread_mutex_unlock(&gate_lock);
  panic(current.panic_scope, current.pool, panic_reason);
  gate_enter();
  *panic_reason = 0;
  pthread_cond_broadcast(&changed);
}

static void *watch_clock(void *unused) {
  become_urgent();
  uint64_t ticks;
  while (TEMP_FAILURE_RETRY(read(timer, &ticks, sizeof ticks)) > 0) {
    gate_enter();
    if (panic_is_due()) carry_out_panic();
    gate_leave();
  }
  return unused;
}

static int start_clock(void) {
  timer = timerfd_create(CLOCK_BOOTTIME, TFD_CLOEXEC);
  if (timer < 0) return errno;
  int error = start_thread(watch_clock, NULL);
  if (error) {
    close(timer);
    timer = -1;
  }
  return error;
}

int gate_configure(const struct policy *wanted) {
  if (timer < 0) {
    int error = start_clock();
    if (error) return error;
  }
  panic_prepare(wanted->panic_scope);
  gate_enter();
  policy = *wanted;
  gate_leave();
  return 0;
}

void gate_publish_to(struct lease_file *file) {
  gate_enter();
  lease_file = file;
  gate_leave();
}

int gate_open(double new_until_ms) {
  gate_enter();
  int error = has_passed(new_until_ms) ? ETIME : *panic_reason ? ESHUTDOWN : 0;
  if (!error) {
    until_ms = new_until_ms;
    owned = true;
    move_to(POSITION_OPEN);
  }
  gate_leave();
  return error;
}

void gate_extend(double new_until_ms) {
  gate_enter();
  until_ms = new_until_ms;
  gate_leave();
}

void gate_close(enum position position) {
  gate_enter();
  if (position != POSITION_HOLD) owned = false;
  // A late order to hold does not undo the failmode.
  if (position >= state.position) move_to(position);
  gate_leave();
}

void gate_panic(const char *reason) {
  gate_enter();
  want_panic(reason);
  gate_leave();
}

void gate_finish(void) {
  gate_enter();
  if (owned) lose("its holder died");
  gate_review();
  while (!state.settled || *panic_reason || (policy.flags & STUCK_PANICS && grace_end_ms() < INFINITY))
    pthread_cond_wait(&changed, &gate_lock);
  pthread_mutex_unlock(&gate_lock);
}

struct gate_state gate_state_after(uint32_t seen) {
  pthread_mutex_lock(&gate_lock);
  while (state.serial == seen) pthread_cond_wait(&changed, &gate_lock);
  struct gate_state copy = state;
  pthread_mutex_unlock(&gate_lock);
  return copy;
}
