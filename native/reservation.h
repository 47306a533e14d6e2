// Persistent reservations on one path to a SCSI disk or an NVMe namespace.
#pragma once
#include "request.h"

// Sends one command, and replies. A conflict is EBADE, and a command that the disk does not know is EOPNOTSUPP.
void reservation_serve(int fd, const struct request *request);
