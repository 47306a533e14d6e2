// mmp-await PID: ends when that process has died. systemd runs it, and then the stop hook that closes the gate.
// A process counts as dead once its main thread is. The kernel would tell only when the last thread has ended, and one
// that waits for a hung disk may never end.
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { TICK_US = 100000 };

// An open file of /proc stays with its process, whoever gets the pid next.
static bool is_alive(int stat_file) {
  char text[512];
  ssize_t length = pread(stat_file, text, sizeof text - 1, 0);
  if (length <= 0) return errno != ESRCH;
  text[length] = 0;
  // The command's name, in brackets, may itself hold brackets. The state follows it.
  const char *end = strrchr(text, ')');
  return !end || (strncmp(end, ") Z", 3) && strncmp(end, ") X", 3));
}

int main(int argc, char **argv) {
  if (argc != 2) {
    fprintf(stderr, "%s is started by mmpctl and the resource agents, not by hand\n", argv[0]);
    return 2;
  }
  char path[32];
  snprintf(path, sizeof path, "/proc/%d/stat", atoi(argv[1]));
  int stat_file = open(path, O_RDONLY);
  if (stat_file < 0) return errno == ENOENT ? 0 : 1;
  while (is_alive(stat_file)) usleep(TICK_US);
  return 0;
}
