// The table of open devices, each with its queue, its thread and the ranges in which it may be written.
#pragma once
#include "request.h"

// Takes ownership of a well-formed request, and never waits for a disk. For the main thread only.
void devices_submit(struct request *request);
