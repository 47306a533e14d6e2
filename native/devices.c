#include "devices.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "disk.h"
#include "process.h"
#include "reply.h"

struct device {
  pthread_mutex_t lock;
  pthread_cond_t queued;
  struct request *first, *last;
  // The latest OP_ALLOW. Writes are checked against it as they arrive, so only the main thread looks at it.
  struct request *allowed;
};

static struct device *devices[MAX_HANDLES];

static struct request *dequeue(struct device *device) {
  pthread_mutex_lock(&device->lock);
  while (!device->first) pthread_cond_wait(&device->queued, &device->lock);
  struct request *request = device->first;
  device->first = request->next;
  pthread_mutex_unlock(&device->lock);
  return request;
}

static void enqueue(struct device *device, struct request *request) {
  pthread_mutex_lock(&device->lock);
  if (device->first) device->last->next = request;
  else device->first = request;
  device->last = request;
  pthread_cond_signal(&device->queued);
  pthread_mutex_unlock(&device->lock);
}

static void *serve_device(void *argument) {
  struct device *device = argument;
  struct disk disk = {.fd = -1};
  for (bool closed = false; !closed;) {
    struct request *request = dequeue(device);
    disk_serve(&disk, request);
    closed = request->op == OP_CLOSE;
    free(request);
  }
  free(device->allowed);
  free(device);
  return NULL;
}

static struct device *start_device(void) {
  struct device *device = malloc(sizeof *device);
  if (!device) return NULL;
  *device = (struct device){.lock = PTHREAD_MUTEX_INITIALIZER, .queued = PTHREAD_COND_INITIALIZER};
  if (start_thread(serve_device, device) == 0) return device;
  free(device);
  return NULL;
}

static bool may_write(const struct device *device, struct extent extent) {
  for (size_t i = 0; device->allowed && i < request_extent_count(device->allowed); i++) {
    struct extent range = request_extent(device->allowed, i);
    if (extent.offset >= range.offset && extent.offset + extent.length <= range.offset + range.length) return true;
  }
  return false;
}

static void refuse(struct request *request, int error, const char *message) {
  reply_error(request->id, error, message);
  free(request);
}

void devices_submit(struct request *request) {
  struct device *device = devices[request->handle];
  if (request->op == OP_OPEN) {
    if (device) return refuse(request, EEXIST, "the handle is in use");
    device = start_device();
    devices[request->handle] = device;
    if (!device) return refuse(request, EAGAIN, "cannot start a thread for it: raise the limit on tasks");
  }
  if (!device) return refuse(request, EBADF, "the device is closed");
  if (request->op == OP_WRITE && !may_write(device, request_extent(request, 0)))
    return refuse(request, EPERM, "refused a write outside the label areas");
  if (request->op == OP_ALLOW) {
    free(device->allowed);
    device->allowed = request;
    return reply(request->id, NULL, 0);
  }
  if (request->op == OP_CLOSE) devices[request->handle] = NULL;
  enqueue(device, request);
}
