#include "loop.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "bytes.h"
#include "process.h"
#include "reply.h"

// Older headers lack these.
enum { CONFIGURE = 0x4C0A };
struct configuration {
  uint32_t fd, sector_bytes;
  struct loop_info64 info;
  uint64_t reserved[8];
};

enum { RETRY_US = 200 };

static int configure(int number, const struct configuration *configuration) {
  char path[32];
  snprintf(path, sizeof path, "/dev/loop%d", number);
  int loop = open(path, (configuration->info.lo_flags & LO_FLAGS_READ_ONLY ? O_RDONLY : O_RDWR) | O_CLOEXEC);
  // One that is being detached or removed cannot be opened.
  if (loop < 0) return errno == ENXIO ? EBUSY : errno;
  int error = ioctl(loop, CONFIGURE, configuration) ? errno : 0;
  close(loop);
  return error;
}

// Whoever asks for a free device at the same moment is told the same one.
static int attach(const struct configuration *configuration, double deadline_ms, int *number) {
  int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
  if (control < 0) return errno;
  int error = EBUSY;
  while (error == EBUSY && !has_passed(deadline_ms)) {
    *number = ioctl(control, LOOP_CTL_GET_FREE);
    error = *number < 0 ? errno : configure(*number, configuration);
    if (error == EBUSY) usleep(RETRY_US);
  }
  close(control);
  return error;
}

void loop_serve(int disk_fd, const struct request *request) {
  struct loop_shape shape = request_loop_shape(request);
  bool read_only = request->mode & LOOP_READ_ONLY;
  // The disk's own descriptor may be read-only, or make every write synchronous.
  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", disk_fd);
  int backing = open(path, (read_only ? O_RDONLY : O_RDWR) | O_DIRECT | O_CLOEXEC);
  if (backing < 0) return reply_error(request->id, errno, NULL);

  struct configuration configuration = {.fd = backing, .sector_bytes = shape.sector_bytes};
  configuration.info.lo_offset = shape.offset_bytes;
  configuration.info.lo_sizelimit = shape.length_bytes;
  configuration.info.lo_flags = LO_FLAGS_DIRECT_IO | (read_only ? LO_FLAGS_READ_ONLY : 0) |
                                (request->mode & LOOP_PARTITIONS ? LO_FLAGS_PARTSCAN : 0);
  // Tools show it where sysfs does not tell them. It may be cut short.
  if (readlink(path, (char *)configuration.info.lo_file_name, LO_NAME_SIZE - 1) < 0) configuration.info.lo_file_name[0] = 0;

  int number = 0;
  int error = attach(&configuration, request->deadline_ms, &number);
  close(backing);
  if (error) return reply_error(request->id, error, NULL);
  uint8_t body[4];
  put_u32(body, number);
  reply(request->id, body, sizeof body);
}
