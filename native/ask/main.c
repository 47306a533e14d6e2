// mmp-ask FOLDER MS QUESTION COMMAND...: puts one line to the holder whose folder that is, so that a monitor needs no
// Node.js. Exits with 0 if the answer is yes, and comes within so many milliseconds. Otherwise it becomes the command,
// which finds in MMP_SPENT_MS how much of its time has gone into waiting.
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum answer { YES, NO, SILENCE };

static const char AGREEMENT[] = "{\"result\":true}\n";

static enum answer ask(const char *folder, int patience_ms, const char *question) {
  char line[1024];
  int length = snprintf(line, sizeof line, "%s\n", question);
  int folder_fd = open(folder, O_PATH | O_CLOEXEC);
  int holder = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (length >= (int)sizeof line || folder_fd < 0 || holder < 0) return NO;
  // A socket's path is limited to 107 bytes, so it is reached through its open folder.
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/control.sock", folder_fd);
  if (connect(holder, (struct sockaddr *)&address, sizeof address)) return NO;
  if (send(holder, line, length, MSG_NOSIGNAL) != length) return NO;
  if (poll(&(struct pollfd){holder, POLLIN, 0}, 1, patience_ms) == 0) return SILENCE;
  ssize_t got = recv(holder, line, sizeof line, 0);
  return got == sizeof AGREEMENT - 1 && !memcmp(line, AGREEMENT, got) ? YES : NO;
}

int main(int argc, char **argv) {
  if (argc < 5) {
    fprintf(stderr, "%s is started by the resource agents, not by hand\n", argv[0]);
    return 2;
  }
  enum answer answer = ask(argv[1], atoi(argv[2]), argv[3]);
  if (answer == YES) return 0;
  setenv("MMP_SPENT_MS", answer == SILENCE ? argv[2] : "0", 1);
  execv(argv[4], argv + 4);
  perror("ocf-exit-reason:cannot run the agent");
  return 1;
}
