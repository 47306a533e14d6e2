#include "serve.h"

#include "../bytes.h"
#include "../process.h"
#include "../reply.h"
#include "gate.h"
#include "member-gate.h"

enum { UNASKED = 0 };

static bool configured;

static void reply_numbers(uint32_t id, const uint32_t *numbers, size_t count) {
  uint8_t body[sizeof(struct gate_state)];
  for (size_t i = 0; i < count; i++) put_u32(body + 4 * i, numbers[i]);
  reply(id, body, 4 * count);
}

static void reply_state(uint32_t id, struct gate_state s) {
  uint32_t fields[] = {s.serial, s.position, s.lapses, s.settled, s.closing, s.stuck, s.error, s.error_member};
  reply_numbers(id, fields, sizeof fields / sizeof *fields);
}

// A thread of its own, because a holder that is frozen blocks whoever writes to it.
static void *report_changes(void *unused) {
  uint32_t seen = 0;
  for (;;) {
    struct gate_state state = gate_state_after(seen);
    reply_state(UNASKED, state);
    seen = state.serial;
  }
  return unused;
}

static void serve_mapping(const struct request *request) {
  struct mapping mapping;
  int error = dm_connect();
  if (!error) error = dm_mapping((const char *)request->body, request->mode == MAPPING_CREATE, &mapping);
  if (error) return reply_error(request->id, error, NULL);
  uint32_t fields[] = {mapping.major, mapping.minor, mapping.open_count, mapping.live_table, mapping.suspended};
  reply_numbers(request->id, fields, sizeof fields / sizeof *fields);
}

static void serve_leases(const struct request *request) {
  uint8_t closures[MAX_MEMBERS];
  gate_set_leases(request, closures);
  reply(request->id, closures, request_lease_count(request));
}

static int carry_out(const struct request *request) {
  if (!configured && request->op != OP_POLICY) return EPROTO;
  switch (request->op) {
    case OP_POLICY: {
      struct policy policy = request_policy(request);
      int error = gate_configure(&policy);
      if (error || configured) return error;
      error = start_thread(report_changes, NULL);
      configured = !error;
      return error;
    }
    case OP_LEASE_FILE: {
      struct lease_file *file = lease_file_map(AT_FDCWD, (const char *)request->body);
      if (!file) return errno;
      gate_publish_to(file);
      return 0;
    }
    case OP_MEMBER: {
      struct target target = request_target(request);
      int error = target.kind == MEMBER_DM ? dm_connect() : 0;
      return error ? error : gate_set_member(request->handle, &target);
    }
    case OP_GATE_OPEN:
      return gate_open(request_until_ms(request));
    case OP_GATE_EXTEND:
      gate_extend(request_until_ms(request));
      return 0;
    case OP_GATE_CLOSE:
      gate_close(request->mode);
      return 0;
    case OP_DROP:
      gate_drop_member(request->handle);
      return 0;
    case OP_PANIC:
      gate_panic((const char *)request->body);
      return 0;
    default:
      return EINVAL;
  }
}

void gate_serve(const struct request *request) {
  if (request->op == OP_MAPPING) return serve_mapping(request);
  if (request->op == OP_MEMBER_LEASES && configured) return serve_leases(request);
  int error = carry_out(request);
  if (error) reply_error(request->id, error, NULL);
  else reply_state(request->id, gate_state_after(0));
}
