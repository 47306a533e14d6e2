#include "panic.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/reboot.h>
#include <sys/stat.h>
#include <unistd.h>

#define FIRST_PID_NAMESPACE 0xEFFFFFFCu

static _Atomic int kmsg = -1, sysrq = -1;

void panic_prepare(enum panic_scope scope) {
  if (scope != PANIC_KERNEL) return;
  if (kmsg < 0) kmsg = open("/dev/kmsg", O_WRONLY | O_CLOEXEC);
  if (sysrq < 0) sysrq = open("/proc/sysrq-trigger", O_WRONLY | O_CLOEXEC);
}

static bool in_own_pid_namespace(void) {
  struct stat status;
  return stat("/proc/self/ns/pid", &status) == 0 && status.st_ino != FIRST_PID_NAMESPACE;
}

static bool put(int fd, const char *text, size_t length) { return write(fd, text, length) > 0; }

void panic(enum panic_scope scope, const char *pool, const char *reason) {
  if (scope == PANIC_KERNEL) {
    char line[NAME_BYTES + REASON_BYTES + 32];
    // Level 0 reaches the console at every log level.
    put(kmsg, line, snprintf(line, sizeof line, "<0>mmp: panic for pool %s: %s\n", pool, reason));
    put(sysrq, "c", 1);
    static const char failed[] = "<0>mmp: sysrq did not crash the kernel, so restarting without a dump\n";
    put(kmsg, failed, sizeof failed - 1);
    reboot(RB_AUTOBOOT);
  }
  // There, the kernel only kills the namespace's first process, and with it all the others.
  if (scope == PANIC_NAMESPACE && in_own_pid_namespace()) reboot(RB_AUTOBOOT);
}
