#include "reply.h"

#include <errno.h>
#include <pthread.h>
#include <sys/uio.h>
#include <unistd.h>

#include "bytes.h"

static pthread_mutex_t output_lock = PTHREAD_MUTEX_INITIALIZER;

static void write_all(struct iovec *parts, int count) {
  while (count > 0) {
    ssize_t written = writev(STDOUT_FILENO, parts, count);
    if (written < 0 && errno == EINTR) continue;
    if (written < 0) return;  // The holder is gone. The main thread learns that from stdin.
    size_t to_skip = written;
    while (count > 0 && to_skip >= parts->iov_len) {
      to_skip -= parts->iov_len;
      parts++;
      count--;
    }
    if (count > 0) *parts = (struct iovec){(char *)parts->iov_base + to_skip, parts->iov_len - to_skip};
  }
}

static void send_frame(uint32_t id, int error, struct iovec head, struct iovec rest) {
  uint8_t header[12];
  put_u32(header, head.iov_len + rest.iov_len);
  put_u32(header + 4, id);
  put_u32(header + 8, error);
  struct iovec parts[] = {{header, sizeof header}, head, rest};
  pthread_mutex_lock(&output_lock);
  write_all(parts, 3);
  pthread_mutex_unlock(&output_lock);
}

void reply(uint32_t id, const void *body, size_t body_bytes) { reply_parts(id, body, body_bytes, NULL, 0); }

void reply_parts(uint32_t id, const void *head, size_t head_bytes, const void *rest, size_t rest_bytes) {
  send_frame(id, 0, (struct iovec){(void *)head, head_bytes}, (struct iovec){(void *)rest, rest_bytes});
}

void reply_error(uint32_t id, int error, const char *message) {
  send_frame(id, error, (struct iovec){(void *)message, message ? strlen(message) : 0}, (struct iovec){NULL, 0});
}
