// Attaches a loop device to an open disk. Each losetup would cost a fork of the holder, and it sleeps for 200 ms
// whenever another has taken the free device first.
#pragma once
#include "request.h"

// Replies with the device's number. A kernel before 5.8 answers EINVAL.
void loop_serve(int disk_fd, const struct request *request);
