// Appends numbered records to a new file in FOLDER until a write fails. records.ts checks them.
// usage: record-writer FOLDER ACKNOWLEDGEMENTS PAUSE_MS
// Once a record is durable, a byte is appended to the file of the same name in the folder ACKNOWLEDGEMENTS.
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

enum { RECORD_BYTES = 512 };

static int create_in(const char *path, const char *name) {
  int folder = open(path, O_RDONLY | O_DIRECTORY);
  if (folder < 0) err(1, "%s", path);
  int file = openat(folder, name, O_WRONLY | O_CREAT | O_EXCL | O_APPEND, 0644);
  if (file < 0 || fsync(folder)) err(1, "%s/%s", path, name);
  close(folder);
  return file;
}

int main(int argc, char **argv) {
  if (argc != 4) errx(2, "usage: record-writer FOLDER ACKNOWLEDGEMENTS PAUSE_MS");
  char host[32] = {0}, name[64], record[RECORD_BYTES + 1];
  unsigned run;
  if (gethostname(host, sizeof host - 1) || getrandom(&run, sizeof run, 0) != sizeof run) err(1, "naming the file");
  sprintf(name, "records-%s-%08x", host, run);
  int data = create_in(argv[1], name), acknowledgements = create_in(argv[2], name);
  for (unsigned number = 0;; number++) {
    sprintf(record, "%-63s %*u\n", name, RECORD_BYTES - 65, number);
    if (write(data, record, RECORD_BYTES) != RECORD_BYTES || fdatasync(data)) err(1, "record %u", number);
    if (write(acknowledgements, ".", 1) != 1) err(1, "acknowledgement %u", number);
    usleep(atoi(argv[3]) * 1000);
  }
}
