#include "disk.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bytes.h"
#include "loop.h"
#include "process.h"
#include "reply.h"
#include "reservation.h"

static int measure(struct disk *disk) {
  if (disk->is_block) return ioctl(disk->fd, BLKGETSIZE64, &disk->size_bytes) ? errno : 0;
  struct stat status;
  if (fstat(disk->fd, &status)) return errno;
  disk->size_bytes = status.st_size;
  return 0;
}

static void reply_opened(struct disk *disk, uint32_t id, const struct stat *status) {
  int sector_bytes = 512;
  int error = disk->is_block && ioctl(disk->fd, BLKSSZGET, &sector_bytes) ? errno : measure(disk);
  if (error) return reply_error(id, error, NULL);
  if (sector_bytes > BLOCK_BYTES) return reply_error(id, EINVAL, "sectors larger than 4096 bytes are not supported");
  uint8_t body[32];
  put_u32(body, disk->is_block);
  put_u32(body + 4, sector_bytes);
  put_u64(body + 8, disk->size_bytes);
  put_u64(body + 16, disk->is_block ? status->st_rdev : status->st_dev);
  put_u64(body + 24, disk->is_block ? 0 : status->st_ino);
  reply(id, body, sizeof body);
}

static void probe_exclusive(const struct disk *disk, uint32_t id, const char *path) {
  int fd = disk->is_block ? open(path, O_RDONLY | O_EXCL | O_CLOEXEC) : -1;
  uint8_t held = disk->is_block && fd < 0;
  if (held && errno != EBUSY) return reply_error(id, errno, NULL);
  if (fd >= 0) close(fd);
  reply(id, &held, 1);
}

// Opening a FIFO blocks, and opening a watchdog arms it. So the type is checked on an O_PATH descriptor, and the
// real open goes through that descriptor, in case the path has changed since.
static void open_checked(struct disk *disk, const struct request *request, int path_fd) {
  struct stat status;
  if (fstat(path_fd, &status)) return reply_error(request->id, errno, NULL);
  disk->is_block = S_ISBLK(status.st_mode);
  if (!disk->is_block && !S_ISREG(status.st_mode))
    return reply_error(request->id, ENOTBLK, "not a block device or an image file");

  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", path_fd);
  if (request->mode == OPEN_PROBE_EXCLUSIVE) return probe_exclusive(disk, request->id, path);
  disk->fd = open(path, (request->mode == OPEN_WRITE ? O_RDWR | O_DSYNC : O_RDONLY) | O_DIRECT | O_CLOEXEC);
  if (disk->fd >= 0) return reply_opened(disk, request->id, &status);
  const char *no_direct = "its file system refuses direct I/O (O_DIRECT), and cached I/O would hide other nodes";
  reply_error(request->id, errno, errno == EINVAL ? no_direct : NULL);
}

static void serve_open(struct disk *disk, const struct request *request) {
  int path_fd = open((const char *)request->body, O_PATH | O_CLOEXEC);
  if (path_fd < 0) return reply_error(request->id, errno, NULL);
  open_checked(disk, request, path_fd);
  close(path_fd);
}

static int read_extent(const struct disk *disk, struct extent extent, uint8_t *into) {
  ssize_t got = TEMP_FAILURE_RETRY(pread(disk->fd, into, extent.length, extent.offset));
  if (got == (ssize_t)extent.length) return 0;
  int error = got < 0 ? errno : extent.offset + extent.length > disk->size_bytes ? ESPIPE : EIO;
  memset(into, 0, extent.length);
  return error;
}

// A record is the first sector of its block. Passing on the rest would be most of the cost of a heartbeat.
static int read_heads(const struct disk *disk, struct extent extent, uint8_t *into) {
  _Alignas(BLOCK_BYTES) uint8_t few[4 * BLOCK_BYTES];
  uint8_t *blocks = extent.length > sizeof few ? aligned_alloc(BLOCK_BYTES, extent.length) : few;
  if (!blocks) {
    memset(into, 0, extent.length / BLOCK_BYTES * HEAD_BYTES);
    return ENOMEM;
  }
  int error = read_extent(disk, extent, blocks);
  for (size_t i = 0; i < extent.length / BLOCK_BYTES; i++)
    memcpy(into + i * HEAD_BYTES, blocks + i * BLOCK_BYTES, HEAD_BYTES);
  if (blocks != few) free(blocks);
  return error;
}

static void serve_read(const struct disk *disk, const struct request *request) {
  size_t count = request_extent_count(request), total = 0, done = 0;
  bool heads = request->mode == READ_HEADS;
  size_t shrink = heads ? BLOCK_BYTES / HEAD_BYTES : 1;
  for (size_t i = 0; i < count; i++) total += request_extent(request, i).length / shrink;
  void *data;
  if (posix_memalign(&data, heads ? sizeof data : BLOCK_BYTES, total)) return reply_error(request->id, ENOMEM, NULL);

  uint8_t errors[4 * MAX_EXTENTS];
  for (size_t at = 0; done < count && !has_passed(request->deadline_ms); done++) {
    struct extent extent = request_extent(request, done);
    put_u32(errors + 4 * done, (heads ? read_heads : read_extent)(disk, extent, (uint8_t *)data + at));
    at += extent.length / shrink;
  }
  if (done == count) reply_parts(request->id, errors, 4 * count, data, total);
  else reply_error(request->id, ETIME, NULL);
  free(data);
}

static int write_extent(const struct disk *disk, struct extent extent, const void *data, double deadline_ms) {
  if (extent.offset + extent.length > disk->size_bytes) return ESPIPE;
  ssize_t written;
  do {
    if (has_passed(deadline_ms)) return ETIME;
    written = pwrite(disk->fd, data, extent.length, extent.offset);
  } while (written < 0 && errno == EINTR);
  return written == (ssize_t)extent.length ? 0 : written < 0 ? errno : EIO;
}

static void serve_write(const struct disk *disk, const struct request *request) {
  struct extent extent = request_extent(request, 0);
  void *data;
  if (posix_memalign(&data, BLOCK_BYTES, extent.length)) return reply_error(request->id, ENOMEM, NULL);
  memcpy(data, request_write_data(request), extent.length);
  int error = write_extent(disk, extent, data, request->deadline_ms);
  free(data);
  reply_error(request->id, error, NULL);
}

static void serve_size(struct disk *disk, uint32_t id) {
  int error = measure(disk);
  if (error) return reply_error(id, error, NULL);
  uint8_t body[8];
  put_u64(body, disk->size_bytes);
  reply(id, body, sizeof body);
}

void disk_serve(struct disk *disk, const struct request *request) {
  if (request->op == OP_CLOSE) {
    if (disk->fd >= 0) close(disk->fd);
    reply(request->id, NULL, 0);
  } else if (has_passed(request->deadline_ms)) reply_error(request->id, ETIME, NULL);
  else if (request->op == OP_OPEN) serve_open(disk, request);
  else if (request->op == OP_READ) serve_read(disk, request);
  else if (request->op == OP_WRITE) serve_write(disk, request);
  else if (request->op == OP_RESERVATION) reservation_serve(disk->fd, request);
  else if (request->op == OP_LOOP) loop_serve(disk->fd, request);
  else serve_size(disk, request->id);
}
