// Finds the ext4 and XFS file systems on a device, and shuts them down without a flush. It uses no heap.
#pragma once
#include <sys/types.h>

struct sweep {
  unsigned reached, missed;
};

// Counts a file system as missed if no process that can be seen from here has a way into it.
struct sweep sweep(dev_t device);

// ext4 leaves committed metadata dirty in its device's page cache. Nothing can discard that, and the kernel would write
// it half a minute later, after a takeover. This writes it now.
void sweep_caches(dev_t device);
