#include "process.h"

#include <fcntl.h>
#include <limits.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { STACK_BYTES = 64 << 10 };
enum { IOPRIO_PROCESS = 1, IOPRIO_REALTIME = 1 << 13 | 4, IOPRIO_BEST_EFFORT_HIGHEST = 2 << 13 };

// MCL_FUTURE under a finite limit would make later allocations fail. Whether the limit binds this process is found
// by trying, because capabilities held in a user namespace do not lift it.
static void lock_memory(void) {
  struct rlimit limit;
  if (getrlimit(RLIMIT_MEMLOCK, &limit)) return;
  setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){0, limit.rlim_max});
  bool exempt = mlockall(MCL_CURRENT) == 0;
  setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){limit.rlim_max, limit.rlim_max});
  if (!exempt) mlockall(MCL_CURRENT);
  if (exempt || limit.rlim_max == RLIM_INFINITY) mlockall(MCL_FUTURE | MCL_ONFAULT);
}

static bool shun_oom_killer(void) {
  int fd = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
  if (fd < 0) return false;
  bool done = write(fd, "-1000", 5) == 5;
  close(fd);
  return done;
}

void process_prepare(void) {
  // A signal sent to a whole group or service is the holder's to act on, and it needs its helper to export.
  const int ignored[] = {SIGINT, SIGHUP, SIGTERM, SIGQUIT, SIGPIPE, SIGXFSZ};
  for (size_t i = 0; i < sizeof ignored / sizeof *ignored; i++) signal(ignored[i], SIG_IGN);

#ifdef M_ARENA_MAX
  // Freed memory would stay locked: keep one heap, and hand large buffers straight back.
  mallopt(M_ARENA_MAX, 1);
  mallopt(M_MMAP_THRESHOLD, 16 << 10);
#endif
  struct rlimit files;
  if (!getrlimit(RLIMIT_NOFILE, &files)) setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
  lock_memory();
  shun_oom_killer();
#ifdef PR_SET_IO_FLUSHER
  // When the kernel allocates for this process, it must not wait for dirty pages that lie behind a closed gate.
  prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0);
#endif
  setpriority(PRIO_PROCESS, 0, -20);
  if (syscall(SYS_ioprio_set, IOPRIO_PROCESS, 0, IOPRIO_REALTIME))
    syscall(SYS_ioprio_set, IOPRIO_PROCESS, 0, IOPRIO_BEST_EFFORT_HIGHEST);
}

int start_thread(void *(*run)(void *), void *argument) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_attr_setstacksize(&attributes, STACK_BYTES > PTHREAD_STACK_MIN ? STACK_BYTES : PTHREAD_STACK_MIN);
  pthread_t thread;
  int error = pthread_create(&thread, &attributes, run, argument);
  pthread_attr_destroy(&attributes);
  return error;
}

void become_urgent(void) {
  volatile char stack[STACK_BYTES / 2];
  for (size_t at = 0; at < sizeof stack; at += 1024) stack[at] = 0;
  pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){.sched_priority = 1});
}

double clock_ms(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

bool has_passed(double deadline_ms) { return !(clock_ms(CLOCK_BOOTTIME) < deadline_ms); }
