// The dm gate. Every change is: suspend, load a table, resume. Stopping after any of these leaves it safe.
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/dm-ioctl.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>

#include "valve.h"

// Any other table is the linear one of that version of the target.
#define TABLE_FAIL_WRITES UINT64_MAX
#define TABLE_ERROR (UINT64_MAX - 1)

// Without these, a suspend would write out the very data that it is meant to stop.
enum { WITHOUT_FLUSH = DM_NOFLUSH_FLAG | DM_SKIP_LOCKFS_FLAG };
// udev's rules ignore a change that lacks the first. The second keeps them from reading a device that has failed.
enum { UDEV_PRIMARY_SOURCE = 0x40 << 16, UDEV_NO_SCAN = 0x0e << 16 };

struct message {
  struct dm_ioctl head;
  struct dm_target_spec spec;
  char parameters[96];
};

static int control = -1;

int dm_connect(void) {
  if (control < 0) control = open("/dev/mapper/control", O_RDWR | O_CLOEXEC);
  return control < 0 ? errno : 0;
}

static int call(unsigned long command, const char *name, struct message *message) {
  message->head.version[0] = DM_VERSION_MAJOR;
  message->head.data_size = sizeof *message;
  message->head.data_start = offsetof(struct message, spec);
  memcpy(message->head.name, name, strnlen(name, DM_NAME_LEN - 1));
  return ioctl(control, command, message) ? errno : 0;
}

static int command(unsigned long code, const char *name, uint32_t flags, uint32_t udev_flags) {
  return call(code, name, &(struct message){.head = {.flags = flags, .event_nr = UDEV_PRIMARY_SOURCE | udev_flags}});
}

int dm_mapping(const char *name, bool create, struct mapping *mapping) {
  struct message message = {0};
  int error = call(create ? DM_DEV_CREATE : DM_DEV_STATUS, name, &message);
  *mapping = (struct mapping){major(message.head.dev), minor(message.head.dev), message.head.open_count};
  return error;
}

static int load(const struct target *target, const char *type, const char *options) {
  struct message message = {.head.target_count = 1, .spec.length = target->length_bytes / 512};
  snprintf(message.spec.target_type, sizeof message.spec.target_type, "%s", type);
  if (options)
    snprintf(message.parameters, sizeof message.parameters, "%u:%u %" PRIu64 "%s", target->major, target->minor,
             target->offset_bytes / 512, options);
  return call(DM_TABLE_LOAD, target->name, &message);
}

static int load_table(const struct target *target, uint64_t table) {
  if (table < TABLE_ERROR) return load(target, "linear", "");
  // Up for 0 s and down for 1 s: always down. Without dm-flakey, or without the disk, reads fail too.
  if (table == TABLE_FAIL_WRITES && load(target, "flakey", " 0 1 1 error_writes") == 0) return 0;
  return load(target, "error", NULL);
}

static uint64_t table_for(const struct order *order) {
  if (order->position == POSITION_OPEN) return order->version;
  return order->position == POSITION_FAIL_WRITES ? TABLE_FAIL_WRITES : TABLE_ERROR;
}

bool dm_reached(const struct valve *valve, const struct order *order) {
  if (valve->gone) return order->position != POSITION_OPEN;
  if (order->position == POSITION_GONE) return false;
  if (order->position == POSITION_HOLD) return valve->suspended;
  return valve->live == table_for(order) && !valve->suspended;
}

static int advance(struct valve *valve, const struct order *order) {
  const char *name = order->target.name;
  uint64_t table = table_for(order);
  int error;
  if (order->position == POSITION_GONE && valve->live == TABLE_ERROR && !valve->suspended) {
    // If it is still open, the kernel removes it at the last close.
    error = command(DM_DEV_REMOVE, name, DM_DEFERRED_REMOVE, 0);
    valve->gone = !error;
  } else if (!valve->suspended) {
    // New I/O is held from the start of this call, which returns once the I/O in flight has ended.
    error = command(DM_DEV_SUSPEND, name, DM_SUSPEND_FLAG | WITHOUT_FLUSH, 0);
    valve->suspended = !error;
  } else if (valve->staged != table) {
    error = load_table(&order->target, table);
    valve->staged = error ? 0 : table;
  } else {
    error = command(DM_DEV_SUSPEND, name, WITHOUT_FLUSH, table < TABLE_ERROR ? 0 : UDEV_NO_SCAN);
    valve->live = error ? 0 : table;
    valve->staged = 0;
    valve->suspended = false;
  }
  return error;
}

int dm_step(struct valve *valve, const struct order *order) {
  int error = advance(valve, order);
  // A load also says ENXIO when it is the disk that has gone.
  if (error == ENXIO && command(DM_DEV_STATUS, order->target.name, 0, 0) == ENXIO) valve->gone = true;
  valve->sealed = valve->gone || valve->suspended || valve->live >= TABLE_ERROR;
  return valve->gone && order->position != POSITION_OPEN ? 0 : error;
}
