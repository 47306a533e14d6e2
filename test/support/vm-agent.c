// Runs commands inside a guest for vm.ts, which it talks to over a virtio serial port.
// usage: vm-agent PORT
// In:  "ID LENGTH\n" and a bash command.
// Out: "ID KIND LENGTH\n" and the bytes. KIND is R (ready), P (pid), O (stdout), E (stderr) or X (exit code).
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MAX_WATCHES = 900, CHUNK = 65536 };

// Each command has three watches: its two pipes, and its end. Slot 0 is the port.
static struct pollfd polled[MAX_WATCHES];
static struct { int id, pid; char kind; } watches[MAX_WATCHES];
static int port;

static void send_frame(int id, char kind, const char *bytes, ssize_t length) {
  dprintf(port, "%d %c %zd\n", id, kind, length);
  for (ssize_t done; length > 0; bytes += done, length -= done)
    if ((done = write(port, bytes, length)) < 0) err(1, "write");
}

static void send_number(int id, char kind, int number) {
  char text[16];
  send_frame(id, kind, text, sprintf(text, "%d", number));
}

static void watch(int fd, int id, int pid, char kind) {
  int slot = 1;
  while (polled[slot].fd >= 0)
    if (++slot == MAX_WATCHES) errx(1, "too many commands at once");
  fcntl(fd, F_SETFL, O_NONBLOCK);
  polled[slot] = (struct pollfd){fd, POLLIN, 0};
  watches[slot].id = id, watches[slot].pid = pid, watches[slot].kind = kind;
}

static void unwatch(int slot) {
  close(polled[slot].fd);
  polled[slot] = (struct pollfd){-1, 0, 0};
}

static void receive(char *bytes, ssize_t length) {
  for (ssize_t done; length > 0; bytes += done, length -= done)
    if ((done = read(port, bytes, length)) <= 0) errx(1, "the host has gone");
}

static void start_command(void) {
  char header[32] = {0};
  for (int at = 0; at < 31 && (at == 0 || header[at - 1] != '\n'); at++) receive(header + at, 1);
  int id, length, out[2], errors[2];
  if (sscanf(header, "%d %d", &id, &length) != 2) errx(1, "bad header");
  char *command = calloc(length + 1, 1);
  receive(command, length);
  if (pipe2(out, O_CLOEXEC) || pipe2(errors, O_CLOEXEC)) err(1, "pipe");
  int pid = fork();
  if (pid < 0) err(1, "fork");
  if (pid == 0) {
    setsid();
    dup2(out[1], STDOUT_FILENO), dup2(errors[1], STDERR_FILENO);
    execl("/bin/bash", "bash", "--norc", "-c", command, NULL);
    err(127, "bash");
  }
  free(command), close(out[1]), close(errors[1]);
  watch(out[0], id, pid, 'O'), watch(errors[0], id, pid, 'E'), watch(pidfd_open(pid, 0), id, pid, 'X');
  send_number(id, 'P', pid);
}

static void forward(int slot) {
  static char bytes[CHUNK];
  ssize_t length = read(polled[slot].fd, bytes, sizeof bytes);
  if (length > 0) send_frame(watches[slot].id, watches[slot].kind, bytes, length);
  if (length == 0) unwatch(slot);
}

// A command is over when its shell is, even if it left a daemon holding its pipes. One chunk empties a pipe.
static void finish(int slot) {
  int status, id = watches[slot].id;
  waitpid(watches[slot].pid, &status, 0);
  unwatch(slot);
  for (int other = 1; other < MAX_WATCHES; other++)
    if (polled[other].fd >= 0 && watches[other].id == id) forward(other);
  send_number(id, 'X', WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}

int main(int argc, char **argv) {
  if (argc != 2) errx(2, "usage: vm-agent PORT");
  while ((port = open(argv[1], O_RDWR | O_CLOEXEC)) < 0) usleep(10000);
  for (int slot = 1; slot < MAX_WATCHES; slot++) polled[slot].fd = -1;
  polled[0] = (struct pollfd){port, POLLIN, 0};
  send_frame(0, 'R', "", 0);
  for (;;) {
    if (poll(polled, MAX_WATCHES, -1) < 0) continue;
    if (polled[0].revents) start_command();
    for (int slot = 1; slot < MAX_WATCHES; slot++)
      if (polled[slot].revents) watches[slot].kind == 'X' ? finish(slot) : forward(slot);
  }
}
