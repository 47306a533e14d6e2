#include "request.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "bytes.h"

enum { EXTENT_BYTES = 16, POLICY_BYTES = 24, TARGET_BYTES = 24, LEASE_BYTES = 16, RESERVATION_BYTES = 24 };
enum { LOOP_SHAPE_BYTES = 24 };

struct request *request_from_header(const uint8_t header[HEADER_BYTES]) {
  uint32_t body_bytes = get_u32(header);
  struct request *request = body_bytes <= MAX_BODY_BYTES ? malloc(sizeof *request + body_bytes) : NULL;
  if (!request) return NULL;
  *request = (struct request){
      .body_bytes = body_bytes,
      .id = get_u32(header + 4),
      .op = get_u16(header + 8),
      .mode = get_u16(header + 10),
      .handle = get_u32(header + 12),
      .deadline_ms = get_f64(header + 16),
  };
  return request;
}

size_t request_extent_count(const struct request *request) {
  return request->op == OP_WRITE ? 1 : request->body_bytes / EXTENT_BYTES;
}

struct extent request_extent(const struct request *request, size_t index) {
  const uint8_t *at = request->body + index * EXTENT_BYTES;
  return (struct extent){get_u64(at), get_u64(at + 8)};
}

const uint8_t *request_write_data(const struct request *request) { return request->body + EXTENT_BYTES; }

struct policy request_policy(const struct request *request) {
  const uint8_t *at = request->body;
  struct policy policy = {get_u32(at), get_u32(at + 4), get_f64(at + 8), get_f64(at + 16), ""};
  memcpy(policy.pool, at + POLICY_BYTES, request->body_bytes - POLICY_BYTES);
  return policy;
}

struct target request_target(const struct request *request) {
  const uint8_t *at = request->body;
  uint32_t kind = request->mode & ~MEMBER_SCREENED;
  bool screened = request->mode & MEMBER_SCREENED;
  struct target target = {kind, get_u32(at), get_u32(at + 4), get_u64(at + 8), get_u64(at + 16), "", screened};
  memcpy(target.name, at + TARGET_BYTES, request->body_bytes - TARGET_BYTES);
  return target;
}

struct reservation_command request_reservation(const struct request *request) {
  const uint8_t *at = request->body;
  return (struct reservation_command){get_u32(at), get_u32(at + 4), get_u64(at + 8), get_u64(at + 16)};
}

struct loop_shape request_loop_shape(const struct request *request) {
  const uint8_t *at = request->body;
  return (struct loop_shape){get_u64(at), get_u64(at + 8), get_u32(at + 16)};
}

double request_until_ms(const struct request *request) { return get_f64(request->body); }

size_t request_lease_count(const struct request *request) { return request->body_bytes / LEASE_BYTES; }

struct member_lease request_lease(const struct request *request, size_t index) {
  const uint8_t *at = request->body + index * LEASE_BYTES;
  return (struct member_lease){get_u32(at), get_u32(at + 4), get_f64(at + 8)};
}

static const char *extents_problem(const struct request *request) {
  if (request->body_bytes % EXTENT_BYTES) return "malformed extent";
  size_t count = request_extent_count(request);
  if (count > MAX_EXTENTS) return "too many extents";
  uint64_t total = 0;
  for (size_t i = 0; i < count; i++) {
    struct extent extent = request_extent(request, i);
    if (extent.offset % BLOCK_BYTES || extent.length % BLOCK_BYTES) return "not aligned to 4096 bytes";
    if (extent.offset > INT64_MAX || extent.length > INT64_MAX - extent.offset) return "offset out of range";
    if (request->op == OP_ALLOW) continue;
    if (extent.length == 0 || extent.length > MAX_EXTENT_BYTES) return "an extent must be from 4 KiB to 1 MiB";
    total += extent.length;
  }
  return total > MAX_BATCH_BYTES ? "a batch must be at most 16 MiB" : NULL;
}

// Whether the body, from `start` on, is one string that fits in `max_bytes` with its terminator.
static bool ends_in_text(const struct request *request, size_t start, size_t max_bytes) {
  if (request->body_bytes <= start || request->body_bytes - start > max_bytes) return false;
  return memchr(request->body + start, 0, request->body_bytes - start) == request->body + request->body_bytes - 1;
}

// False for NaN and infinity too: neither could be put on a timer.
static bool is_time(double ms) { return ms >= 0 && ms < 1e15; }

static bool are_leases(const struct request *request) {
  if (request->body_bytes % LEASE_BYTES || request_lease_count(request) > MAX_MEMBERS) return false;
  for (size_t i = 0; i < request_lease_count(request); i++) {
    struct member_lease lease = request_lease(request, i);
    if (lease.slot >= MAX_MEMBERS || lease.fails_writes > 1 || !is_time(lease.until_ms)) return false;
  }
  return true;
}

static bool is_reservation_command(const struct request *request) {
  if (request->mode > COMMANDS_NVME || request->body_bytes != RESERVATION_BYTES) return false;
  struct reservation_command command = request_reservation(request);
  // To preempt the key 0 would remove every key, whoever it belongs to.
  bool lacks_victim = command.action >= RESERVATION_PREEMPT && command.other_key == 0;
  return command.action <= RESERVATION_PREEMPT_ABORT && command.flag <= 1 && !lacks_victim;
}

static bool is_gate_request(const struct request *request) {
  if (request->handle >= MAX_MEMBERS) return false;
  switch (request->op) {
    case OP_POLICY: {
      if (!ends_in_text(request, POLICY_BYTES, NAME_BYTES)) return false;
      struct policy policy = request_policy(request);
      return policy.panic_scope <= PANIC_KERNEL && is_time(policy.grace_ms) && is_time(policy.patience_ms);
    }
    case OP_LEASE_FILE:
      return ends_in_text(request, 0, PATH_MAX);
    case OP_MAPPING:
      return request->mode <= MAPPING_CREATE && ends_in_text(request, 0, NAME_BYTES);
    case OP_MEMBER:
      return (request->mode & ~MEMBER_SCREENED) <= MEMBER_DIRECT && ends_in_text(request, TARGET_BYTES, NAME_BYTES);
    case OP_DROP:
      return true;
    case OP_GATE_OPEN:
    case OP_GATE_EXTEND:
      return request->body_bytes == 8 && is_time(request_until_ms(request));
    case OP_GATE_CLOSE:
      return request->mode >= POSITION_HOLD && request->mode <= POSITION_GONE;
    case OP_PANIC:
      return ends_in_text(request, 0, REASON_BYTES);
    case OP_MEMBER_LEASES:
      return request->mode <= LEASES_WITH_SEALS && are_leases(request);
    default:
      return false;
  }
}

const char *request_problem(const struct request *request) {
  if (request->op >= FIRST_GATE_OP) return is_gate_request(request) ? NULL : "malformed gate request";
  if (request->handle >= MAX_HANDLES) return "too many open devices";
  switch (request->op) {
    case OP_OPEN:
      if (request->mode > OPEN_PROBE_EXCLUSIVE) return "unknown mode";
      return ends_in_text(request, 0, PATH_MAX) ? NULL : "not a valid path";
    case OP_WRITE:
      if (request->body_bytes < EXTENT_BYTES) return "malformed extent";
      if (request_extent(request, 0).length != request->body_bytes - EXTENT_BYTES) return "malformed extent";
      if (request->body_bytes % BLOCK_BYTES != EXTENT_BYTES) return "not aligned to 4096 bytes";
      return extents_problem(request);
    case OP_READ:
      return request->mode > READ_HEADS ? "unknown mode" : extents_problem(request);
    case OP_ALLOW:
      return extents_problem(request);
    case OP_RESERVATION:
      return is_reservation_command(request) ? NULL : "malformed reservation command";
    case OP_LOOP:
      if (request->mode > (LOOP_READ_ONLY | LOOP_PARTITIONS)) return "unknown mode";
      return request->body_bytes == LOOP_SHAPE_BYTES ? NULL : "malformed shape of a loop device";
    case OP_CLOSE:
    case OP_SIZE:
      return NULL;
    default:
      return "unknown operation";
  }
}
