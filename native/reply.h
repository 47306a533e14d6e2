// Replies on stdout. These block while the holder is not reading, so nothing that closes a gate may call them.
#pragma once
#include <stddef.h>
#include <stdint.h>

void reply(uint32_t id, const void *body, size_t body_bytes);
void reply_parts(uint32_t id, const void *head, size_t head_bytes, const void *rest, size_t rest_bytes);

// `message` is NULL where the errno says it all.
void reply_error(uint32_t id, int error, const char *message);
