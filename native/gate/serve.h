#pragma once
#include "../request.h"

// Carries out a well-formed gate request, and replies. It waits for no disk. For the main thread only.
void gate_serve(const struct request *request);
