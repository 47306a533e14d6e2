// What gate.c, which has the clock, and members.c, which has a thread for each member, need of each other.
#pragma once
#include <pthread.h>

#include "gate.h"

// Guards the state of both. Nobody holds it across a call that could wait.
extern pthread_mutex_t gate_lock;

// Takes the lock, and closes the gate if its deadline has passed.
void gate_enter(void);
// Draws the consequences of a change, or of the time that has passed.
void gate_review(void);
// Reviews, and gives the lock up.
void gate_leave(void);

void members_order(enum position position);
// Closes the members whose own leases have ended.
void members_check_leases(void);
// When the next of them does.
double members_next_lapse_ms(void);
// Fills in how far the members have got. Returns whether all are sealed.
bool members_report(struct gate_state *state);
