// libFuzzer target: whatever the parser accepts has to be safe for the code that trusts it.
#include "../request.h"

#include <assert.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

static void check_extents(const struct request *request) {
  size_t count = request_extent_count(request);
  uint64_t total = 0;
  assert(count <= MAX_EXTENTS);
  for (size_t i = 0; i < count; i++) {
    struct extent extent = request_extent(request, i);
    assert(extent.offset % BLOCK_BYTES == 0 && extent.length % BLOCK_BYTES == 0);
    assert(extent.offset + extent.length >= extent.offset && extent.offset + extent.length <= INT64_MAX);
    total += extent.length;
  }
  assert(request->op == OP_ALLOW || total <= MAX_BATCH_BYTES);
  if (request->op != OP_WRITE) return;
  static uint8_t copy[MAX_EXTENT_BYTES];
  memcpy(copy, request_write_data(request), total);
  assert(copy[total - 1] == request->body[request->body_bytes - 1]);
}

static void check_accepted(const struct request *request) {
  const char *text = (const char *)request->body;
  assert(request->handle < (request->op >= FIRST_GATE_OP ? MAX_MEMBERS : MAX_HANDLES));
  switch (request->op) {
    case OP_READ:
    case OP_WRITE:
    case OP_ALLOW:
      return check_extents(request);
    case OP_OPEN:
    case OP_LEASE_FILE:
      assert(strlen(text) < PATH_MAX);
      break;
    case OP_MAPPING:
      assert(strlen(text) < NAME_BYTES);
      break;
    case OP_PANIC:
      assert(strlen(text) < REASON_BYTES);
      break;
    case OP_POLICY: {
      struct policy policy = request_policy(request);
      assert(strlen(policy.pool) < NAME_BYTES && policy.panic_scope <= PANIC_KERNEL && policy.grace_ms >= 0);
      break;
    }
    case OP_MEMBER: {
      struct target target = request_target(request);
      assert(strlen(target.name) < NAME_BYTES && target.kind <= MEMBER_DIRECT);
      break;
    }
    case OP_GATE_OPEN:
    case OP_GATE_EXTEND:
      // UBSan checks that this fits, as the timer needs it to.
      assert((uint64_t)(request_until_ms(request) * 1000) < UINT64_MAX);
      break;
    case OP_MEMBER_LEASES:
      assert(request_lease_count(request) <= MAX_MEMBERS);
      for (size_t i = 0; i < request_lease_count(request); i++) {
        struct member_lease lease = request_lease(request, i);
        assert(lease.slot < MAX_MEMBERS && (uint64_t)(lease.until_ms * 1000) < UINT64_MAX);
      }
      break;
    case OP_RESERVATION: {
      struct reservation_command command = request_reservation(request);
      assert(command.action <= RESERVATION_PREEMPT_ABORT && (command.action < RESERVATION_PREEMPT || command.other_key));
      break;
    }
    case OP_LOOP:
      // ASan checks that the body is long enough.
      request_loop_shape(request);
      break;
    case OP_GATE_CLOSE:
      assert(request->mode > POSITION_OPEN && request->mode <= POSITION_GONE);
      break;
    default:
      assert(request->op == OP_CLOSE || request->op == OP_SIZE || request->op == OP_DROP);
  }
}

// The body has the length that the header claims. It is the rest of the input, with its last byte but one repeated as
// often as that takes, so that short inputs reach the limits on long names and whole blocks.
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  if (size < HEADER_BYTES + 2) return 0;
  struct request *request = request_from_header(data);
  if (!request) return 0;
  size_t given = size - HEADER_BYTES, claimed = request->body_bytes;
  memset(request->body, data[size - 2], claimed);
  memcpy(request->body, data + HEADER_BYTES, given - 1 < claimed ? given - 1 : claimed);
  if (claimed > 0) request->body[claimed - 1] = data[size - 1];
  if (!request_problem(request)) check_accepted(request);
  free(request);
  return 0;
}
