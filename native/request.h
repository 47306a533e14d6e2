// The requests that arrive on stdin. docs/helper.md has the byte layout.
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
  WIRE_VERSION = 1,
  HEADER_BYTES = 24,
  BLOCK_BYTES = 4096,
  MAX_HANDLES = 8192,
  MAX_EXTENTS = 64,
  MAX_EXTENT_BYTES = 1 << 20,
  MAX_BATCH_BYTES = 16 << 20,
  MAX_BODY_BYTES = MAX_EXTENT_BYTES + 16,
};

enum op { OP_OPEN = 1, OP_CLOSE, OP_READ, OP_WRITE, OP_ALLOW, OP_SIZE };
enum open_mode { OPEN_READ, OPEN_WRITE, OPEN_PROBE_EXCLUSIVE };

struct extent {
  uint64_t offset, length;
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
