// The dm gate. Every change is: suspend, load a table, resume. Stopping after any of these leaves it safe.
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/dm-ioctl.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "member-gate.h"

// Any other table is the linear one of that version of the target.
#define TABLE_FAIL_WRITES UINT64_MAX
#define TABLE_ERROR (UINT64_MAX - 1)

// Without these, a suspend would write out the very data that it is meant to stop.
enum { WITHOUT_FLUSH = DM_NOFLUSH_FLAG | DM_SKIP_LOCKFS_FLAG };
// udev's rules ignore a change that lacks the first. The second keeps them from reading a device that has failed.
enum { UDEV_PRIMARY_SOURCE = 0x40 << 16, UDEV_NO_SCAN = 0x0e << 16 };

enum { LOCK_TRIES = 200, LOCK_RETRY_US = 10000 };
enum { CONTROL_MAJOR = 10, CONTROL_MINOR = 236 };
// The first of two targets. It is a whole number of sectors of any size that is supported.
enum { FIRST_TARGET_SECTORS = BLOCK_BYTES / 512 };

struct table_line {
  struct dm_target_spec spec;
  char parameters[96];
};

struct message {
  struct dm_ioctl head;
  union {
    struct table_line lines[2];
    char new_name[DM_NAME_LEN];
  };
};

static int control = -1;

int dm_connect(void) {
  static const char path[] = "/dev/mapper/control";
  if (control < 0 && access(path, F_OK)) {
    mkdir("/dev/mapper", 0755);
    mknod(path, S_IFCHR | 0600, makedev(CONTROL_MAJOR, CONTROL_MINOR));
  }
  if (control < 0) control = open(path, O_RDWR | O_CLOEXEC);
  return control < 0 ? errno : 0;
}

// An address is a UUID, as MMP-TOKEN-POOL-INDEX. The mappings of release 0.1 have none, and go by their names.
static bool is_uuid(const char *address) { return strncmp(address, "MMP-", 4) == 0 && strchr(address + 4, '-'); }

// mmp-POOL-INDEX, the same at each import. A unique name has the start of the token behind it.
static void name_for(const char *uuid, bool unique, char name[DM_NAME_LEN]) {
  const char *token = uuid + 4;
  snprintf(name, DM_NAME_LEN, unique ? "mmp%.100s-%.8s" : "mmp%.100s", strchr(token, '-'), token);
}

static int call(unsigned long command, const char *address, struct message *message) {
  message->head.version[0] = DM_VERSION_MAJOR;
  message->head.data_size = sizeof *message;
  message->head.data_start = offsetof(struct message, lines);
  memcpy(is_uuid(address) ? message->head.uuid : message->head.name, address, strnlen(address, DM_NAME_LEN - 1));
  return ioctl(control, command, message) ? errno : 0;
}

static int command(unsigned long code, const char *address, uint32_t flags, uint32_t udev_flags) {
  return call(code, address, &(struct message){.head = {.flags = flags, .event_nr = UDEV_PRIMARY_SOURCE | udev_flags}});
}

static int create_mapping(const char *address, bool unique, struct message *message) {
  *message = (struct message){0};
  if (is_uuid(address)) name_for(address, unique, message->head.name);
  return call(DM_DEV_CREATE, address, message);
}

int dm_mapping(const char *address, bool create, struct mapping *mapping) {
  struct message message = {0};
  int error = create ? create_mapping(address, false, &message) : call(DM_TABLE_STATUS, address, &message);
  // Another node on this kernel has the name, or a gate that still waits for its disk.
  if (create && error == EBUSY) error = create_mapping(address, true, &message);
  const struct dm_ioctl *head = &message.head;
  bool suspended = head->flags & DM_SUSPEND_FLAG;
  bool is_linear = strcmp(message.lines[0].spec.target_type, "linear") == 0;
  enum live_table table = head->target_count == 0 ? LIVE_NONE : is_linear ? LIVE_OPEN : LIVE_CLOSED;
  *mapping = (struct mapping){major(head->dev), minor(head->dev), head->open_count, table, suspended};
  return error;
}

// A mapping that is still open stays until its last close, and the next import wants its name before that.
static void free_name(const char *address) {
  struct message found = {0};
  if (!is_uuid(address) || call(DM_DEV_STATUS, address, &found) || found.head.open_count == 0) return;
  struct message message = {.head.event_nr = UDEV_PRIMARY_SOURCE | UDEV_NO_SCAN};
  name_for(address, true, message.new_name);
  // The kernel renames only by name.
  call(DM_DEV_RENAME, found.head.name, &message);
}

static int load(const struct target *target, uint32_t line_count, const char *type, const char *options) {
  struct message message = {.head.target_count = line_count};
  uint64_t start = 0;
  for (uint32_t i = 0; i < line_count; i++) {
    struct table_line *line = &message.lines[i];
    uint64_t end = i + 1 < line_count ? FIRST_TARGET_SECTORS : target->length_bytes / 512;
    line->spec = (struct dm_target_spec){.sector_start = start, .length = end - start, .next = sizeof *line};
    snprintf(line->spec.target_type, sizeof line->spec.target_type, "%s", type);
    if (options)
      snprintf(line->parameters, sizeof line->parameters, "%u:%u %" PRIu64 "%s", target->major, target->minor,
               target->offset_bytes / 512 + start, options);
    start = end;
  }
  return call(DM_TABLE_LOAD, target->name, &message);
}

// A table with one target passes SG_IO and other ioctls on to the disk, whatever it does with writes. So a closed
// table has two, and so has the open one of a disk whose reservation the layer above must not change.
static int load_table(const struct target *target, uint64_t table) {
  if (table < TABLE_ERROR) return load(target, target->screened ? 2 : 1, "linear", "");
  // Up for 0 s and down for 1 s: always down. Without dm-flakey, or without the disk, reads fail too.
  if (table == TABLE_FAIL_WRITES && load(target, 2, "flakey", " 0 1 1 error_writes") == 0) return 0;
  return load(target, 1, "error", NULL);
}

// Several helpers may close one gate. If one resumed between another's taking of the staged table and its swap, the
// open table would run once more. So they take turns, by a lock on a byte of the control device that stands for the
// mapping. A helper that has been frozen with the lock is not waited for.
static int resume(const char *address, uint32_t udev_flags) {
  uint64_t hash = 0;
  for (const char *at = address; *at; at++) hash = hash * 1000003 + (unsigned char)*at;
  struct flock lock = {.l_type = F_WRLCK, .l_start = hash >> 2, .l_len = 1};
  for (int tries = 0; tries < LOCK_TRIES && fcntl(control, F_SETLK, &lock) && errno == EAGAIN; tries++)
    usleep(LOCK_RETRY_US);
  int error = command(DM_DEV_SUSPEND, address, WITHOUT_FLUSH, udev_flags);
  lock.l_type = F_UNLCK;
  fcntl(control, F_SETLK, &lock);
  return error;
}

// A gate that holds has a closed table ready, which a stray `dmsetup resume` then puts in force.
static uint64_t table_for(const struct order *order) {
  if (order->position == POSITION_OPEN) return order->version;
  return order->position == POSITION_GONE ? TABLE_ERROR : TABLE_FAIL_WRITES;
}

bool dm_reached(const struct member_gate *gate, const struct order *order) {
  if (gate->gone) return order->position != POSITION_OPEN;
  if (order->position == POSITION_GONE) return false;
  if (order->position == POSITION_HOLD) return gate->suspended && gate->staged == table_for(order);
  return gate->live == table_for(order) && !gate->suspended;
}

static int advance(struct member_gate *gate, const struct order *order) {
  const char *address = order->target.name;
  uint64_t table = table_for(order);
  int error;
  if (order->position == POSITION_GONE && gate->live == TABLE_ERROR && !gate->suspended) {
    free_name(address);
    // If it is still open, the kernel removes it at the last close.
    error = command(DM_DEV_REMOVE, address, DM_DEFERRED_REMOVE, 0);
    gate->gone = !error;
  } else if (!gate->suspended) {
    // New I/O is held from the start of this call, which returns once the I/O in flight has ended.
    error = command(DM_DEV_SUSPEND, address, DM_SUSPEND_FLAG | WITHOUT_FLUSH, 0);
    gate->suspended = !error;
  } else if (gate->staged != table) {
    error = load_table(&order->target, table);
    gate->staged = error ? 0 : table;
  } else {
    error = resume(address, table < TABLE_ERROR ? 0 : UDEV_NO_SCAN);
    gate->live = error ? 0 : table;
    gate->staged = 0;
    gate->suspended = false;
  }
  return error;
}

int dm_step(struct member_gate *gate, const struct order *order) {
  int error = advance(gate, order);
  // A load also says ENXIO when it is the disk that has gone.
  if (error == ENXIO && command(DM_DEV_STATUS, order->target.name, 0, 0) == ENXIO) gate->gone = true;
  gate->sealed = gate->gone || gate->suspended || gate->live >= TABLE_ERROR;
  return gate->gone && order->position != POSITION_OPEN ? 0 : error;
}
