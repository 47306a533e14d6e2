// The fs gate. What it has cut off or shut down stays so for good.
//
// Data that has loop devices has two, one on the other. Shrinking a loop device to nothing fails all its I/O, but
// first writes out its page cache. The lower one has none, so it is the one that is cut.
#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "sweep.h"
#include "member-gate.h"

enum { LESS_THAN_A_SECTOR = 1 };  // A limit of 0 would mean no limit.

// An fsync that has written its data, and then finds its file system shut down, reports success for a commit that never
// happened. Given this much time after the cut, it runs into the I/O error instead.
enum { FSYNC_GRACE_US = 250000 };

static int set_size(int loop, uint64_t size_bytes) {
  struct loop_info64 info;
  if (ioctl(loop, LOOP_GET_STATUS64, &info)) return errno;
  if (size_bytes != LESS_THAN_A_SECTOR) {
    if (info.lo_sizelimit == size_bytes) return 0;
    if (info.lo_sizelimit == LESS_THAN_A_SECTOR) return ESHUTDOWN;  // Another helper has closed this gate.
  }
  info.lo_sizelimit = size_bytes;
  return ioctl(loop, LOOP_SET_STATUS64, &info) ? errno : 0;
}

static bool is_claimed(int device) {
  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", device);
  int fd = open(path, O_RDONLY | O_EXCL | O_NONBLOCK | O_CLOEXEC);
  if (fd < 0) return errno == EBUSY;
  close(fd);
  return false;
}

static int close_step(struct member_gate *gate, const struct order *order) {
  const struct target *target = &order->target;
  if (target->kind == MEMBER_LOOP && !gate->sealed) {
    int error = set_size(gate->fd, LESS_THAN_A_SECTOR);
    // Each call waits for the I/O in flight. The second is for what passed the size check during the first.
    if (!error) error = set_size(gate->fd, LESS_THAN_A_SECTOR);
    gate->sealed = !error;
    return error;
  }
  // An export goes straight to the removal, and has made sure that nothing is mounted.
  if (target->kind == MEMBER_LOOP && order->position != POSITION_GONE) usleep(FSYNC_GRACE_US);
  dev_t device = makedev(target->major, target->minor);
  struct sweep found = sweep(device);
  if (target->kind == MEMBER_DIRECT) {
    gate->sealed = false;
    if (found.reached > 0) gate->shut_down = true;
    // Here the shutdown is all there is, so whatever it missed may still be writing.
    if (found.missed > 0) return EXDEV;
    if (found.reached == 0 && gate->fd >= 0 && is_claimed(gate->fd)) return EMEDIUMTYPE;
    sweep_caches(device);
  }
  gate->sealed = true;
  gate->swept = order->version;
  return 0;
}

bool fs_reached(const struct member_gate *gate, const struct order *order) {
  if (order->position == POSITION_OPEN) return gate->live == order->version && !gate->sealed;
  return gate->swept == order->version;
}

int fs_step(struct member_gate *gate, const struct order *order) {
  const struct target *target = &order->target;
  bool opening = order->position == POSITION_OPEN;
  if (gate->fd < 0) {
    // While this is open, the device's number cannot pass to another disk. It keeps no file system busy.
    gate->fd = open(target->name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (gate->fd >= 0) return 0;
    // A disk that has gone may still have a file system to shut down.
    if (opening || target->kind == MEMBER_LOOP) return errno;
  }
  if (!opening) return close_step(gate, order);
  if (gate->shut_down) return ESHUTDOWN;
  // A bare disk on which nothing was mounted has come to no harm, and its next lapse must sweep it again.
  if (target->kind == MEMBER_DIRECT) {
    gate->sealed = false;
    gate->swept = 0;
  }
  if (gate->sealed) return ESHUTDOWN;
  int error = target->kind == MEMBER_LOOP ? set_size(gate->fd, target->length_bytes) : 0;
  if (!error) gate->live = order->version;
  return error;
}
