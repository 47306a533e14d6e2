#include "serve.h"

#include "../bytes.h"
#include "../process.h"
#include "../reply.h"
#include "gate.h"
#include "valve.h"

enum { UNASKED = 0 };

static void reply_numbers(uint32_t id, const uint32_t *numbers, size_t count) {
  uint8_t body[sizeof(struct gate_state)];
  for (size_t i = 0; i < count; i++) put_u32(body + 4 * i, numbers[i]);
  reply(id, body, 4 * count);
}

static uint32_t reply_state(uint32_t id, struct gate_state s) {
  uint32_t fields[] = {s.serial, s.position, s.lapses, s.settled, s.closing, s.stuck, s.error, s.error_member};
  reply_numbers(id, fields, sizeof fields / sizeof *fields);
  return s.serial;
}

// A thread of its own, because a holder that is frozen blocks whoever writes to it.
static void *report_changes(void *unused) {
  for (uint32_t seen = 0;;) seen = reply_state(UNASKED, gate_state_after(seen));
  return unused;
}

static void serve_mapping(const struct request *request) {
  struct mapping mapping;
  int error = dm_connect();
  if (!error) error = dm_mapping((const char *)request->body, request->mode == MAPPING_CREATE, &mapping);
  if (error) reply_error(request->id, error, NULL);
  else reply_numbers(request->id, (uint32_t[]){mapping.major, mapping.minor, mapping.open_count}, 3);
}

static int carry_out(const struct request *request) {
  static bool configured;
  if (!configured && request->op != OP_POLICY) return EPROTO;
  switch (request->op) {
    case OP_POLICY: {
      struct policy policy = request_policy(request);
      int error = gate_configure(&policy);
      if (!error && !configured) configured = !(error = start_thread(report_changes, NULL));
      return error;
    }
    case OP_LEASE_FILE: {
      struct lease_file *file = lease_file_map(AT_FDCWD, (const char *)request->body);
      return file ? (gate_publish_to(file), 0) : errno;
    }
    case OP_MEMBER: {
      struct target target = request_target(request);
      int error = target.kind == MEMBER_DM ? dm_connect() : 0;
      return error ? error : gate_set_member(request->handle, &target);
    }
    case OP_GATE_OPEN:
      return gate_open(request_until_ms(request));
    case OP_GATE_EXTEND:
      return gate_extend(request_until_ms(request)), 0;
    case OP_GATE_CLOSE:
      return gate_close(request->mode), 0;
    case OP_DROP:
      return gate_drop_member(request->handle), 0;
    case OP_PANIC:
      return gate_panic((const char *)request->body), 0;
    default:
      return EINVAL;
  }
}

void gate_serve(const struct request *request) {
  if (request->op == OP_MAPPING) return serve_mapping(request);
  int error = carry_out(request);
  if (error) reply_error(request->id, error, NULL);
  else reply_state(request->id, gate_state_after(0));
}
