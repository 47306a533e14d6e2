#include "sweep.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

// The same for ext4 and XFS.
#define SHUTDOWN _IOR('X', 125, uint32_t)
enum { SHUTDOWN_WITHOUT_LOG_FLUSH = 2, MAX_LAYERS = 12 };

// opendir would allocate.
struct listing {
  int fd;
  const char *name;  // Of the entry that next_entry has found.
  long at, end;
  _Alignas(struct dirent64) char buffer[512];
};

static int open_folder(int parent, const char *path) {
  return openat(parent, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

static bool next_entry(struct listing *listing) {
  for (;;) {
    if (listing->at == listing->end) {
      listing->at = 0;
      listing->end = syscall(SYS_getdents64, listing->fd, listing->buffer, sizeof listing->buffer);
      if (listing->end <= 0) return false;
    }
    const struct dirent64 *entry = (const void *)(listing->buffer + listing->at);
    listing->at += entry->d_reclen;
    listing->name = entry->d_name;
    if (listing->name[0] != '.') return true;
  }
}

static bool read_line(int folder, const char *path, char *line, size_t size) {
  int fd = openat(folder, path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return false;
  ssize_t length = read(fd, line, size - 1);
  close(fd);
  if (length > 0) line[length - 1] = 0;
  return length > 0;
}

static dev_t number_of(int block) {
  char line[32];
  unsigned high, low;
  return read_line(block, "dev", line, sizeof line) && sscanf(line, "%u:%u", &high, &low) == 2 ? makedev(high, low) : 0;
}

// Whether the block device with this sysfs folder is `base`, or lies on it. It closes the folder.
static bool stands_on(int block, dev_t base, int layers) {
  if (block < 0) return false;
  bool found = number_of(block) == base;
  if (!found && layers < MAX_LAYERS) {
    char backing[128];
    struct stat status;
    if (faccessat(block, "partition", F_OK, 0) == 0) found = stands_on(open_folder(block, ".."), base, layers + 1);
    // Only names in /dev are looked up: any other might lie on a server that does not answer.
    if (read_line(block, "loop/backing_file", backing, sizeof backing) && strncmp(backing, "/dev/", 5) == 0 &&
        stat(backing, &status) == 0 && S_ISBLK(status.st_mode)) {
      char path[48];
      snprintf(path, sizeof path, "/sys/dev/block/%u:%u", major(status.st_rdev), minor(status.st_rdev));
      found = stands_on(open_folder(AT_FDCWD, path), base, layers + 1);
    }
    struct listing below = {.fd = open_folder(block, "slaves")};
    while (!found && next_entry(&below)) found = stands_on(open_folder(below.fd, below.name), base, layers + 1);
    close(below.fd);
  }
  close(block);
  return found;
}

// The path may lead to something that was mounted over it since, and that must not be touched.
static bool is_mount(int fd, int mount_id) {
  _Alignas(struct file_handle) char space[sizeof(struct file_handle) + MAX_HANDLE_SZ];
  struct file_handle *handle = (void *)space;
  handle->handle_bytes = MAX_HANDLE_SZ;
  int actual_id;
  return name_to_handle_at(fd, "", handle, &actual_id, AT_EMPTY_PATH) == 0 && actual_id == mount_id;
}

// XFS answers everything with EIO once it is shut down.
static bool shut_down_at(int place) {
  struct stat status;
  if (fstat(place, &status)) return errno == EIO;
  if (!S_ISDIR(status.st_mode) && !S_ISREG(status.st_mode)) return false;
  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", place);
  int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
  if (fd < 0) return errno == EIO;
  bool done = ioctl(fd, SHUTDOWN, &(uint32_t){SHUTDOWN_WITHOUT_LOG_FLUSH}) == 0;
  close(fd);
  return done;
}

// Turns a line of mountinfo into the path from a process's folder to the mount point, which starts at `start` and has
// octal escapes. It works in place, because these threads have small stacks.
static const char *path_from_line(char *line, int start) {
  char *to = mempcpy(line, "root", 4);
  for (const char *from = line + start; *from && *from != ' '; from++) {
    if (*from == '\\' && from[1] && from[2] && from[3]) {
      *to++ = (char)((from[1] - '0') << 6 | (from[2] - '0') << 3 | (from[3] - '0'));
      from += 3;
    } else *to++ = *from;
  }
  *to = 0;
  return line;
}

// A line of mountinfo: ID PARENT MAJOR:MINOR ROOT MOUNTPOINT ...
static bool shut_down_line(int process, char *line, dev_t device) {
  int mount_id, start = 0;
  unsigned high, low;
  if (sscanf(line, "%d %*d %u:%u %*s %n", &mount_id, &high, &low, &start) != 3 || start == 0) return false;
  if (makedev(high, low) != device) return false;
  int place = openat(process, path_from_line(line, start), O_PATH | O_CLOEXEC);
  if (place < 0) return false;
  bool done = is_mount(place, mount_id) && shut_down_at(place);
  close(place);
  return done;
}

// Tries the mounts that one process sees, in whatever namespace it is. It closes the process's folder.
static bool shut_down_through(int process, dev_t device) {
  int fd = openat(process, "mountinfo", O_RDONLY | O_CLOEXEC);
  char chunk[2048], line[PATH_MAX];
  size_t length = 0;
  bool done = false;
  while (!done) {
    ssize_t got = read(fd, chunk, sizeof chunk);
    if (got <= 0) break;
    for (ssize_t at = 0; !done && at < got; at++) {
      if (chunk[at] == '\n') {
        line[length] = 0;
        length = 0;
        done = shut_down_line(process, line, device);
      } else if (length < sizeof line - 1) line[length++] = chunk[at];
    }
  }
  close(fd);
  close(process);
  return done;
}

static bool shut_down(const char *unused_name, dev_t device) {
  (void)unused_name;
  struct listing processes = {.fd = open_folder(AT_FDCWD, "/proc")};
  bool done = shut_down_through(open_folder(processes.fd, "self"), device);
  while (!done && next_entry(&processes)) {
    bool is_process = processes.name[0] >= '1' && processes.name[0] <= '9';
    if (is_process) done = shut_down_through(open_folder(processes.fd, processes.name), device);
  }
  close(processes.fd);
  return done;
}

static bool empty_cache(const char *name, dev_t device) {
  char path[NAME_MAX + 8];
  snprintf(path, sizeof path, "/dev/%s", name);
  struct stat status;
  if (stat(path, &status) || !S_ISBLK(status.st_mode) || status.st_rdev != device) return false;
  int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
  if (fd < 0) return false;
  fsync(fd);  // What fails to be written is dropped, which is as good.
  close(fd);
  return true;
}

static struct sweep each_file_system(dev_t device, bool (*act)(const char *name, dev_t device)) {
  // These name every mounted file system, whichever namespace has it, and even if none has any more.
  static const char *const registers[] = {"/sys/fs/xfs", "/sys/fs/ext4"};
  struct sweep result = {0, 0};
  int blocks = open_folder(AT_FDCWD, "/sys/class/block");
  for (size_t i = 0; i < sizeof registers / sizeof *registers; i++) {
    struct listing mounted = {.fd = open_folder(AT_FDCWD, registers[i])};
    while (next_entry(&mounted)) {
      int block = open_folder(blocks, mounted.name);
      dev_t number = number_of(block);
      if (!stands_on(block, device, 0)) continue;
      if (act(mounted.name, number)) result.reached++;
      else result.missed++;
    }
    close(mounted.fd);
  }
  close(blocks);
  return result;
}

struct sweep sweep(dev_t device) { return each_file_system(device, shut_down); }

void sweep_caches(dev_t device) { each_file_system(device, empty_cache); }
