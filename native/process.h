// What keeps this process running on time: locked memory, priorities, small threads and the clock.
#pragma once
#include <stdbool.h>
#include <time.h>

// Asks for every privilege that helps, and goes on without those that are refused.
void process_prepare(void);

// Starts a detached thread. Returns 0 or an errno.
int start_thread(void *(*run)(void *), void *argument);

// For a thread that closes gates: a real-time priority if allowed, and a stack that needs no more page faults.
void become_urgent(void);

double clock_ms(clockid_t clock);

// On CLOCK_BOOTTIME. A deadline that is not a number has passed.
bool has_passed(double deadline_ms);
