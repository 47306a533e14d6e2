#include "request.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "bytes.h"

enum { EXTENT_BYTES = 16 };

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

static bool is_path(const uint8_t *text, size_t bytes) {
  return bytes > 0 && bytes <= PATH_MAX && memchr(text, 0, bytes) == text + bytes - 1;
}

const char *request_problem(const struct request *request) {
  if (request->handle >= MAX_HANDLES) return "too many open devices";
  switch (request->op) {
    case OP_OPEN:
      if (request->mode > OPEN_PROBE_EXCLUSIVE) return "unknown mode";
      return is_path(request->body, request->body_bytes) ? NULL : "not a valid path";
    case OP_WRITE:
      if (request->body_bytes < EXTENT_BYTES) return "malformed extent";
      if (request_extent(request, 0).length != request->body_bytes - EXTENT_BYTES) return "malformed extent";
      if (request->body_bytes % BLOCK_BYTES != EXTENT_BYTES) return "not aligned to 4096 bytes";
      return extents_problem(request);
    case OP_READ:
    case OP_ALLOW:
      return extents_problem(request);
    case OP_CLOSE:
    case OP_SIZE:
      return NULL;
    default:
      return "unknown operation";
  }
}
