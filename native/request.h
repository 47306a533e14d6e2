// The requests that arrive on stdin. docs/helper.md has the byte layout.
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
  WIRE_VERSION = 3,
  HEADER_BYTES = 24,
  BLOCK_BYTES = 4096,
  MAX_HANDLES = 8192,
  MAX_EXTENTS = 64,
  MAX_EXTENT_BYTES = 1 << 20,
  HEAD_BYTES = 512,
  MAX_BATCH_BYTES = 16 << 20,
  MAX_BODY_BYTES = MAX_EXTENT_BYTES + 16,
};

enum { MAX_MEMBERS = 2048, NAME_BYTES = 128, REASON_BYTES = 768 };

enum op {
  OP_OPEN = 1,
  OP_CLOSE,
  OP_READ,
  OP_WRITE,
  OP_ALLOW,
  OP_SIZE,
  OP_RESERVATION,
  OP_LOOP,
  FIRST_GATE_OP = 16,
  OP_POLICY = FIRST_GATE_OP,
  OP_LEASE_FILE,
  OP_MAPPING,
  OP_MEMBER,
  OP_DROP,
  OP_GATE_OPEN,
  OP_GATE_EXTEND,
  OP_GATE_CLOSE,
  OP_PANIC,
  OP_MEMBER_LEASES,
};
enum mapping_mode { MAPPING_STATUS, MAPPING_CREATE };
enum position { POSITION_IDLE, POSITION_OPEN, POSITION_HOLD, POSITION_FAIL_WRITES, POSITION_GONE };
enum member_kind { MEMBER_DM, MEMBER_LOOP, MEMBER_DIRECT };
enum panic_scope { PANIC_NOTHING, PANIC_NAMESPACE, PANIC_KERNEL };
enum policy_flag { LOSS_FAILS_WRITES = 1, LOSS_PANICS = 2, STUCK_PANICS = 4, NEVER_SEALS = 8 };
enum open_mode { OPEN_READ, OPEN_WRITE, OPEN_PROBE_EXCLUSIVE };
enum read_mode { READ_WHOLE, READ_HEADS };
enum member_flag { MEMBER_SCREENED = 0x100 };
enum leases_mode { LEASES_CLOSURES, LEASES_WITH_SEALS };
enum loop_flag { LOOP_READ_ONLY = 1, LOOP_PARTITIONS = 2 };
enum command_set { COMMANDS_SCSI, COMMANDS_NVME };
enum reservation_action {
  RESERVATION_READ_KEYS,
  RESERVATION_READ_HOLDER,
  RESERVATION_REGISTER,
  RESERVATION_RESERVE,
  RESERVATION_RELEASE,
  RESERVATION_PREEMPT,
  RESERVATION_PREEMPT_ABORT,
};

struct extent {
  uint64_t offset, length;
};

struct policy {
  uint32_t flags, panic_scope;
  double grace_ms;     // How long closing may take.
  double patience_ms;  // How long I/O is held before the pool counts as lost. 0: for ever.
  char pool[NAME_BYTES];
};

//           name                      device
// dm        the mapping               what it maps to
// loop      the loop device to cut    the one on top of that, where file systems are
// direct    the data device           the same
struct target {
  uint32_t kind, major, minor;
  uint64_t offset_bytes, length_bytes;
  char name[NAME_BYTES];
  bool screened;  // The mapping passes no ioctl on to the disk, even while it is open.
};

// `key` is the one that the path has, and 0 is none. `other_key` is the one that it is to get, or the one to preempt.
struct reservation_command {
  uint32_t action;
  uint32_t flag;  // Register: keep the keys over a loss of power. NVMe report: with long host identifiers.
  uint64_t key, other_key;
};

// A length of 0 is the rest of the disk.
struct loop_shape {
  uint64_t offset_bytes, length_bytes;
  uint32_t sector_bytes;
};

// A member takes I/O until then. After that it holds I/O, or fails writes.
struct member_lease {
  uint32_t slot, fails_writes;
  double until_ms;
};

struct request {
  struct request *next;
  uint32_t body_bytes, id, handle;
  uint16_t op, mode;
  double deadline_ms;
  uint8_t body[];
};

// Allocates a request with room for its body. NULL if the body is too large, or memory is short.
struct request *request_from_header(const uint8_t header[HEADER_BYTES]);

// NULL if the request is well formed, otherwise what is wrong. Nothing else may look at a body before this.
const char *request_problem(const struct request *request);

size_t request_extent_count(const struct request *request);
struct extent request_extent(const struct request *request, size_t index);
const uint8_t *request_write_data(const struct request *request);
struct policy request_policy(const struct request *request);
struct target request_target(const struct request *request);
struct reservation_command request_reservation(const struct request *request);
struct loop_shape request_loop_shape(const struct request *request);
double request_until_ms(const struct request *request);
size_t request_lease_count(const struct request *request);
struct member_lease request_lease(const struct request *request, size_t index);
