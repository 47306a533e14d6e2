// A FUSE file system that shows images as files 0, 1, 2... and makes each of them misbehave on command.
// usage: faulty-disk MOUNTPOINT       Commands come on stdin, and each is answered with a number. See faulty-disk.ts.
// One thread serves everything: a request that has to wait is parked in a list, so it holds up no other.
#define _GNU_SOURCE
#define FUSE_USE_VERSION 34
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse3/fuse_lowlevel.h>
#include <limits.h>
#include <linux/fuse.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#ifndef FOPEN_PARALLEL_DIRECT_WRITES
#define FOPEN_PARALLEL_DIRECT_WRITES (1 << 6)
#endif

enum { MAX_DISKS = 4096, FIRST_INODE = 2, SECTOR = 512, MAX_BACKGROUND = 65535 };
enum kind { READ = 1, WRITE = 2, SYNC = 4 };

struct disk {
  int fd, hang, fail; // hang and fail are masks of kinds
  long hang_from, hang_to; // Only what begins in this range hangs, if there is one.
  long delay_ms, reads, writes, bytes;
  unsigned *sector_writes;
};

struct request {
  struct request *next;
  fuse_req_t fuse;
  struct disk *disk;
  enum kind kind;
  long arrived_ms, offset, size;
  char data[];
};

static struct disk disks[MAX_DISKS];
static unsigned disk_count;
static struct request *parked, **parked_end = &parked;

static long now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void perform(struct request *request) {
  struct disk *disk = request->disk;
  if (disk->fail & request->kind) {
    fuse_reply_err(request->fuse, EIO);
  } else if (request->kind == SYNC) {
    fuse_reply_err(request->fuse, 0);
  } else if (request->kind == READ) {
    ssize_t done = pread(disk->fd, request->data, request->size, request->offset);
    disk->reads++;
    done < 0 ? fuse_reply_err(request->fuse, errno) : fuse_reply_buf(request->fuse, request->data, done);
  } else if (request->offset + request->size > disk->bytes) {
    fuse_reply_err(request->fuse, ENOSPC);
  } else {
    ssize_t done = pwrite(disk->fd, request->data, request->size, request->offset);
    disk->writes++;
    for (long at = request->offset / SECTOR; at * SECTOR < request->offset + done; at++) disk->sector_writes[at]++;
    done < 0 ? fuse_reply_err(request->fuse, errno) : fuse_reply_write(request->fuse, done);
  }
}

// Performs what is due, and returns the time until the next is, or -1.
static int run_parked(void) {
  long now = now_ms(), soonest = -1;
  for (parked_end = &parked; *parked_end;) {
    struct request *request = *parked_end;
    long wait_ms = request->arrived_ms + request->disk->delay_ms - now;
    const struct disk *disk = request->disk;
    int is_hit = !disk->hang_to || (request->offset >= disk->hang_from && request->offset < disk->hang_to);
    int hangs = is_hit && disk->hang & request->kind;
    if (hangs || wait_ms > 0) {
      if (!hangs && (soonest < 0 || wait_ms < soonest)) soonest = wait_ms;
      parked_end = &request->next;
    } else {
      *parked_end = request->next;
      perform(request);
      free(request);
    }
  }
  return soonest;
}

static void park(fuse_req_t fuse, fuse_ino_t inode, enum kind kind, const char *data, size_t size, off_t offset) {
  struct request *request = malloc(sizeof *request + size);
  if (!request) err(1, "malloc");
  *request = (struct request){NULL, fuse, &disks[inode - FIRST_INODE], kind, now_ms(), offset, size};
  if (data) memcpy(request->data, data, size);
  *parked_end = request;
  parked_end = &request->next;
}

static struct stat attributes(fuse_ino_t inode) {
  struct stat result = {.st_ino = inode, .st_nlink = 1, .st_uid = getuid(), .st_blksize = 4096};
  result.st_mode = inode == FUSE_ROOT_ID ? S_IFDIR | 0755 : S_IFREG | 0666;
  if (inode != FUSE_ROOT_ID) result.st_size = disks[inode - FIRST_INODE].bytes;
  return result;
}

#define UNUSED __attribute__((unused))

static void on_init(UNUSED void *user, struct fuse_conn_info *connection) {
  // With the default of 12, the asynchronous requests of one hung disk would block every other disk.
  connection->max_background = connection->congestion_threshold = MAX_BACKGROUND;
  connection->want &= ~(FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_ATOMIC_O_TRUNC);
}

static void on_lookup(fuse_req_t fuse, UNUSED fuse_ino_t parent, const char *name) {
  char *end;
  unsigned long index = strtoul(name, &end, 10);
  if (*end || index >= disk_count) return (void)fuse_reply_err(fuse, ENOENT);
  struct fuse_entry_param entry = {.ino = index + FIRST_INODE, .attr_timeout = 3600, .entry_timeout = 3600};
  entry.attr = attributes(entry.ino);
  fuse_reply_entry(fuse, &entry);
}

static void on_getattr(fuse_req_t fuse, fuse_ino_t inode, UNUSED struct fuse_file_info *file) {
  struct stat result = attributes(inode);
  fuse_reply_attr(fuse, &result, 3600);
}

static void on_open(fuse_req_t fuse, UNUSED fuse_ino_t inode, UNUSED struct fuse_file_info *file) {
  // The kernel's own reply structure, because libfuse before 3.15 cannot ask for parallel writes.
  struct fuse_open_out reply = {.open_flags = FOPEN_DIRECT_IO | FOPEN_NOFLUSH | FOPEN_PARALLEL_DIRECT_WRITES};
  fuse_reply_buf(fuse, (const char *)&reply, sizeof reply);
}

static void on_read(fuse_req_t fuse, fuse_ino_t inode, size_t size, off_t offset, UNUSED struct fuse_file_info *file) {
  park(fuse, inode, READ, NULL, size, offset);
}

static void on_write(fuse_req_t fuse, fuse_ino_t inode, const char *data, size_t size, off_t offset,
                     UNUSED struct fuse_file_info *file) {
  park(fuse, inode, WRITE, data, size, offset);
}

static void on_fsync(fuse_req_t fuse, fuse_ino_t inode, UNUSED int data_only, UNUSED struct fuse_file_info *file) {
  park(fuse, inode, SYNC, NULL, 0, 0);
}

static long add_disk(const char *image) {
  struct disk disk = {.fd = open(image, O_RDWR | O_CLOEXEC)};
  if (disk.fd < 0 || disk_count == MAX_DISKS) return -1;
  disk.bytes = lseek(disk.fd, 0, SEEK_END);
  disk.sector_writes = calloc(disk.bytes / SECTOR + 1, sizeof(unsigned));
  if (!disk.sector_writes) err(1, "calloc");
  disks[disk_count] = disk;
  return disk_count++;
}

static long obey(const char *line) {
  if (strncmp(line, "add ", 4) == 0) return add_disk(line + 4);
  char verb[16];
  unsigned index;
  long a = 0, b = 0, c = 0, sum = 0;
  if (sscanf(line, "%15s %u %ld %ld %ld", verb, &index, &a, &b, &c) < 2 || index >= disk_count) return -1;
  struct disk *disk = &disks[index];
  if (strcmp(verb, "reads") == 0) return disk->reads;
  if (strcmp(verb, "writes") == 0) return disk->writes;
  if (strcmp(verb, "set") == 0) {
    disk->hang = a, disk->fail = b, disk->delay_ms = c, disk->hang_to = 0;
    run_parked();
  } else if (strcmp(verb, "stall") == 0) {
    disk->hang = WRITE, disk->fail = 0, disk->delay_ms = 0, disk->hang_from = a, disk->hang_to = b;
    run_parked();
  } else if (strcmp(verb, "sectors") == 0 && a >= 0) {
    for (long at = a / SECTOR; at * SECTOR < b && at * SECTOR < disk->bytes; at++) sum += disk->sector_writes[at];
  } else if (strcmp(verb, "waiting") == 0) {
    for (struct request *request = parked; request; request = request->next) sum += request->disk == disk;
  } else {
    return -1;
  }
  return sum;
}

// Returns 0 at the end of the input.
static int read_commands(void) {
  static char buffer[2 * PATH_MAX];
  static size_t held;
  ssize_t count = read(STDIN_FILENO, buffer + held, sizeof buffer - held);
  if (count <= 0) return 0;
  held += count;
  for (char *end; (end = memchr(buffer, '\n', held));) {
    *end = 0;
    dprintf(STDOUT_FILENO, "%ld\n", obey(buffer));
    held -= end + 1 - buffer;
    memmove(buffer, end + 1, held);
  }
  return 1;
}

int main(int argc, char **argv) {
  static const struct fuse_lowlevel_ops operations = {.init = on_init, .lookup = on_lookup, .getattr = on_getattr,
      .open = on_open, .read = on_read, .write = on_write, .fsync = on_fsync};
  if (argc != 2) errx(2, "usage: faulty-disk MOUNTPOINT");
  // The end of stdin is the one way out, so that the mount never outlives the test.
  signal(SIGINT, SIG_IGN), signal(SIGTERM, SIG_IGN), signal(SIGHUP, SIG_IGN), signal(SIGPIPE, SIG_IGN);
  char *options[] = {argv[0], "-oallow_other"};
  struct fuse_args args = FUSE_ARGS_INIT(getuid() == 0 ? 2 : 1, options);
  struct fuse_session *session = fuse_session_new(&args, &operations, sizeof operations, NULL);
  if (!session || fuse_session_mount(session, argv[1]) != 0) return 1;

  struct pollfd inputs[] = {{STDIN_FILENO, POLLIN, 0}, {fuse_session_fd(session), POLLIN, 0}};
  fcntl(inputs[1].fd, F_SETFL, O_NONBLOCK);
  struct fuse_buf buffer = {0};
  while (!fuse_session_exited(session)) {
    if (poll(inputs, 2, run_parked()) < 0) continue;
    if (inputs[0].revents && !read_commands()) break;
    if (inputs[1].revents && fuse_session_receive_buf(session, &buffer) > 0) fuse_session_process_buf(session, &buffer);
  }
  // This closes the connection, which fails whatever is parked, and then unmounts lazily.
  fuse_session_unmount(session);
  return 0;
}
