// mmp-helper: direct I/O and the gate, each with deadlines, for the process that started it.
// It knows nothing of the MMP protocol.
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "bytes.h"
#include "devices.h"
#include "gate/gate.h"
#include "gate/serve.h"
#include "process.h"
#include "reply.h"

// Rises with each addition to the wire. A holder can use a later helper than its own, and not an earlier one.
enum { WIRE_REVISION = 3 };

static void say_hello(void) {
  uint8_t body[24];
  put_u32(body, WIRE_VERSION);
  // In this order, the difference between the clocks can only come out too small.
  put_f64(body + 4, clock_ms(CLOCK_BOOTTIME));
  put_f64(body + 12, clock_ms(CLOCK_MONOTONIC));
  put_u32(body + 20, WIRE_REVISION);
  reply(0, body, sizeof body);
}

static void dispatch(struct request *request) {
  const char *problem = request_problem(request);
  if (problem) reply_error(request->id, EINVAL, problem);
  else if (request->op >= FIRST_GATE_OP) gate_serve(request);
  else return devices_submit(request);
  free(request);
}

// Returns NULL when stdin ends, or why no more can be read from it.
static const char *serve(void) {
  static char buffer[64 << 10];
  setvbuf(stdin, buffer, _IOFBF, sizeof buffer);
  uint8_t header[HEADER_BYTES];
  while (fread(header, sizeof header, 1, stdin) == 1) {
    struct request *request = request_from_header(header);
    if (!request) return "a request is too large, or memory is short";
    if (fread(request->body, 1, request->body_bytes, stdin) != request->body_bytes) break;
    dispatch(request);
  }
  return NULL;
}

int main(int argc, char **argv) {
  if (argc > 1 || isatty(STDIN_FILENO)) {
    fprintf(stderr, "%s is started by mmpctl and the resource agents, not by hand\n", argv[0]);
    return 2;
  }
  // It may have been started through a descriptor, and `mmpctl run` knows it by its name.
  prctl(PR_SET_NAME, "mmp-helper");
  process_prepare();
  say_hello();
  const char *problem = serve();
  gate_finish();
  if (problem) fprintf(stderr, "%s\n", problem);
  _exit(problem ? 1 : 0);
}
