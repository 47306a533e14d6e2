// mmp-run COMMAND...: runs a command, and kills it with all that it has started when a deadline passes.
// Deadlines come on descriptor 3, one a line, in ms of CLOCK_BOOTTIME. The end of that input counts as a deadline
// that has passed, and "lost" is written back if one has.
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <unistd.h>

enum { CHANNEL = 3, MAX_DEPTH = 4096, RETRY_US = 2000, LOST = -1 };

static long long deadline_ms;
// Whether the latest search of /proc may have missed a process.
static bool blind;

// Reads the start of /proc/PID/FILE, or nothing if the process has gone.
static void read_proc(pid_t pid, const char *file, char *text, size_t size) {
  char path[64];
  snprintf(path, sizeof path, "/proc/%d/%s", pid, file);
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  ssize_t length = fd < 0 ? -1 : read(fd, text, size - 1);
  if (length < 0 && errno != ENOENT && errno != ESRCH) blind = true;
  if (fd >= 0) close(fd);
  text[length > 0 ? length : 0] = 0;
}

static pid_t parent_of(pid_t pid) {
  char text[512];
  read_proc(pid, "stat", text, sizeof text);
  // The command's name, in brackets, may itself hold brackets. The state follows it, then the parent.
  const char *end = strrchr(text, ')');
  return end && strlen(end) > 4 ? atoi(end + 4) : 0;
}

// The command may have imported another pool. If its helper died with its holder, that gate would stay open.
// Both of these end by themselves when their work is done.
static bool guards_a_pool(pid_t pid) {
  char name[64];
  read_proc(pid, "comm", name, sizeof name);
  return !strcmp(name, "mmp-helper\n") || !strcmp(name, "mmp-watchdog\n");
}

// This process is a subreaper, so whatever the command has started stays its descendant, until it is reaped.
// Returns false only if it has found some, and all of them guard a pool.
static bool kill_descendants(void) {
  DIR *proc = opendir("/proc");
  if (!proc) return true;
  const pid_t self = getpid();
  bool killed = false, spared = false;
  blind = false;
  for (struct dirent *entry = readdir(proc); entry; entry = readdir(proc)) {
    pid_t pid = atoi(entry->d_name), ancestor = pid;
    if (pid <= 1 || pid == self) continue;
    for (int depth = 0; ancestor > 1 && ancestor != self && depth < MAX_DEPTH; depth++) ancestor = parent_of(ancestor);
    if (ancestor != self) continue;
    if (guards_a_pool(pid)) {
      spared = true;
    } else {
      kill(pid, SIGKILL);
      killed = true;
    }
  }
  closedir(proc);
  return killed || blind || !spared;
}

static void end_descendants(void) {
  for (;;) {
    pid_t reaped = waitpid(-1, NULL, WNOHANG);
    if (reaped < 0) return;
    if (reaped > 0) continue;
    if (!kill_descendants()) return;
    usleep(RETRY_US);
  }
}

static bool read_deadlines(void) {
  static long long partial;
  char text[256];
  ssize_t length = read(CHANNEL, text, sizeof text);
  for (ssize_t i = 0; i < length; i++) {
    if (text[i] == '\n') {
      deadline_ms = partial;
      partial = 0;
    } else if (text[i] >= '0' && text[i] <= '9' && partial < 1LL << 53) {
      partial = partial * 10 + text[i] - '0';
    } else {
      return false;
    }
  }
  return length > 0 || (length < 0 && errno == EAGAIN);
}

static bool in_time(void) {
  struct timespec now;
  clock_gettime(CLOCK_BOOTTIME, &now);
  return now.tv_sec * 1000LL + now.tv_nsec / 1000000 < deadline_ms;
}

static pid_t start(char **command, pid_t group, const sigset_t *mask) {
  pid_t parent = getpid(), child = fork();
  if (child != 0) return child;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent) _exit(1);
  setpgid(0, group);
  sigprocmask(SIG_SETMASK, mask, NULL);
  execvp(command[0], command);
  int error = errno;
  fprintf(stderr, "cannot run %s: %s\n", command[0], strerror(error));
  _exit(error == ENOENT ? 127 : 126);
}

// Returns the command's exit status, or LOST if the deadline came first.
static int watch(pid_t child, int signals, int timer) {
  struct pollfd waits[] = {{CHANNEL, POLLIN, 0}, {signals, POLLIN, 0}, {timer, POLLIN, 0}};
  for (;;) {
    struct itimerspec at = {.it_value = {deadline_ms / 1000, deadline_ms % 1000 * 1000000}};
    if (timerfd_settime(timer, TFD_TIMER_ABSTIME, &at, NULL) || (poll(waits, 3, -1) < 0 && errno != EINTR)) return LOST;
    if ((waits[0].revents && !read_deadlines()) || !in_time()) return LOST;
    struct signalfd_siginfo info;
    while (read(signals, &info, sizeof info) > 0) {
      if (info.ssi_signo != SIGCHLD) kill(child, (int)info.ssi_signo);
    }
    int status;
    for (;;) {
      pid_t pid = waitpid(-1, &status, WNOHANG);
      if (pid <= 0) break;
      if (pid == child) return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    }
  }
}

int main(int argc, char **argv) {
  if (argc < 2 || fcntl(CHANNEL, F_SETFD, FD_CLOEXEC)) {
    fprintf(stderr, "%s is started by mmpctl run, not by hand\n", argv[0]);
    return 2;
  }
  sigset_t all, before, heeded;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, &before);
  sigemptyset(&heeded);
  const int names[] = {SIGCHLD, SIGTERM, SIGINT, SIGHUP, SIGQUIT};
  for (size_t i = 0; i < sizeof names / sizeof *names; i++) sigaddset(&heeded, names[i]);
  int signals = signalfd(-1, &heeded, SFD_CLOEXEC | SFD_NONBLOCK), timer = timerfd_create(CLOCK_BOOTTIME, TFD_CLOEXEC);
  // In a group of its own, this process runs on when the command's job is stopped or killed.
  pid_t group = getpgrp();
  // An ordinary user could not kill a process that had become another user's, as through sudo.
  bool in_reach = geteuid() == 0 || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0;
  if (signals < 0 || timer < 0 || !in_reach || prctl(PR_SET_CHILD_SUBREAPER, 1) || setpgid(0, 0)) {
    perror("cannot supervise the command");
    return 126;
  }

  struct pollfd first = {CHANNEL, POLLIN, 0};
  while (!deadline_ms && poll(&first, 1, -1) > 0 && read_deadlines()) continue;
  int status = LOST;
  if (in_time()) {
    pid_t child = start(argv + 1, group, &before);
    if (child < 0) {
      perror("cannot start the command");
      return 126;
    }
    mlockall(MCL_CURRENT);
    setpriority(PRIO_PROCESS, 0, -20);
    status = watch(child, signals, timer);
    if (status == LOST) {
      kill(child, SIGKILL);
      kill_descendants();
    }
  }
  if (status == LOST && write(CHANNEL, "lost\n", 5) < 0) fputs("mmpctl has ended, so its command was killed\n", stderr);
  end_descendants();
  return status == LOST ? 1 : status;
}
