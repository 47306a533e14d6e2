// What a pool shares with the watchdog's feeder: one small file, which src/gate/watchdog.ts creates.
// A feeder can outlive an upgrade, so it may only grow at the end.
#pragma once
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

struct lease_file {
  _Atomic double until_ms;     // From the helper: feed until then, on CLOCK_BOOTTIME. Infinite if the gate is closed.
  _Atomic uint32_t wanted_s;   // From the holder: the longest time-out that is safe for this pool.
  _Atomic uint32_t granted_s;  // From the feeder: the time-out in force.
};

// NULL, with errno set, if it cannot be mapped.
static inline struct lease_file *lease_file_map(int folder, const char *path) {
  int fd = openat(folder, path, O_RDWR | O_CLOEXEC);
  if (fd < 0) return NULL;
  struct stat status;
  void *page = MAP_FAILED;
  errno = EINVAL;
  if (fstat(fd, &status) == 0 && status.st_size >= (off_t)sizeof(struct lease_file))
    page = mmap(NULL, sizeof(struct lease_file), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, fd, 0);
  close(fd);
  return page == MAP_FAILED ? NULL : page;
}
