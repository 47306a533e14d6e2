// Direct I/O on one block device or image file. Every call may hang, so each disk has a thread of its own.
#pragma once
#include "request.h"

struct disk {
  int fd;
  bool is_block;
  uint64_t size_bytes;
};

// Carries out an open, read, write, size, reservation or close request, and replies.
void disk_serve(struct disk *disk, const struct request *request);
