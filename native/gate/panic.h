#pragma once
#include "../request.h"

// Opens what a panic needs, ahead of time.
void panic_prepare(enum panic_scope scope);

// Returns only if the scope is PANIC_NOTHING, or every way has failed. It syncs nothing.
void panic(enum panic_scope scope, const char *pool, const char *reason);
