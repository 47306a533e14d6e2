// mmp-pair NODEJS AGENT ACTION HOLDER POOL: becomes the agent, and starts a holder beside it, so that the two starts
// of Node.js overlap. The holder does nothing until it gets a request, and ends when the agent does without sending one.
// The agent finds the holder's pid in MMP_PAIRED_HOLDER, and its stdin, stdout and stderr at descriptors 3, 4 and 5.
// MMP_PAIRED_NODEJS is the program that the holder runs.
#include <dirent.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

enum { STREAMS = 3, FIRST_OF_AGENT = 3 };
enum { AGENT, HOLDER };

// Above the numbers that they are going to have, so that no move overwrites another's source.
static bool connect_ends(int ends[2]) {
  int made[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, made)) return false;
  for (int side = AGENT; side <= HOLDER; side++) {
    ends[side] = fcntl(made[side], F_DUPFD_CLOEXEC, FIRST_OF_AGENT + STREAMS);
    close(made[side]);
  }
  return ends[AGENT] >= 0 && ends[HOLDER] >= 0;
}

// Pacemaker kills the agent's process group at a time-out, and waits for whoever holds the agent's files open.
static _Noreturn void become_holder(int ends[STREAMS][2], char **command) {
  for (int stream = 0; stream < STREAMS; stream++) dup2(ends[stream][HOLDER], stream);
  DIR *open_files = opendir("/proc/self/fd");
  for (struct dirent *entry = open_files ? readdir(open_files) : NULL; entry; entry = readdir(open_files))
    if (atoi(entry->d_name) >= STREAMS) fcntl(atoi(entry->d_name), F_SETFD, FD_CLOEXEC);
  // As in src/control/holder-link.ts.
  setenv("MALLOC_ARENA_MAX", "1", 1);
  setenv("MALLOC_MMAP_THRESHOLD_", "131072", 1);
  if (setsid() >= 0 && chdir("/") == 0) execv(command[0], command);
  perror("cannot start the holder");
  _exit(1);
}

// If this fails, the agent starts a holder itself.
static void start_holder(char **command) {
  int ends[STREAMS][2];
  for (int stream = 0; stream < STREAMS; stream++)
    if (!connect_ends(ends[stream])) return;
  pid_t holder = fork();
  if (holder == 0) become_holder(ends, command);
  if (holder < 0) return;
  for (int stream = 0; stream < STREAMS; stream++) dup2(ends[stream][AGENT], FIRST_OF_AGENT + stream);
  char pid[16];
  snprintf(pid, sizeof pid, "%d", holder);
  setenv("MMP_PAIRED_HOLDER", pid, 1);
  setenv("MMP_PAIRED_NODEJS", command[0], 1);
}

int main(int argc, char **argv) {
  if (argc != 6) {
    fprintf(stderr, "%s is started by the resource agents, not by hand\n", argv[0]);
    return 2;
  }
  // A holder is known by its arguments, and its path must hold from any folder.
  char *nodejs = realpath(argv[1], NULL);
  if (nodejs) start_holder((char *[]){nodejs, argv[4], argv[5], NULL});
  execv(argv[1], (char *[]){argv[1], argv[2], argv[3], NULL});
  perror("ocf-exit-reason:cannot start Node.js");
  return 5;
}
