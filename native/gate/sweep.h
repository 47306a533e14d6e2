// Finds the ext4 and XFS file systems on a device, and shuts them down without a flush. It uses no heap.
#pragma once
#include <sys/types.h>

struct sweep {
  unsigned shut_down, missed;
};

// Counts a file system as missed if no process that can be seen from here has a way into it.
struct sweep sweep(dev_t device);
