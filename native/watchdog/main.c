// mmp-watchdog: owns a watchdog device for all the pools of a node, and feeds it while each of them allows that.
// usage: mmp-watchdog DEVICE FOLDER     FOLDER has a link to each pool's lease file. It ends when there are none.
// The exit status is an errno. EALREADY means that another feeder serves the folder.
#include <dirent.h>
#include <linux/watchdog.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/ioctl.h>

#include "../lease-file.h"
#include "../process.h"

enum { TICK_US = 100000, LONGEST_TIMEOUT_S = 600 };

struct survey {
  unsigned pools;
  uint32_t wanted_s;
  bool safe;
};

// Reads every pool's lease, and tells the time-out to those for which it was set.
static struct survey survey_pools(DIR *folder, uint32_t asked_s, uint32_t granted_s) {
  struct survey survey = {0, LONGEST_TIMEOUT_S, true};
  rewinddir(folder);
  for (struct dirent *entry = readdir(folder); entry; entry = readdir(folder)) {
    if (entry->d_name[0] == '.') continue;
    struct lease_file *lease = lease_file_map(dirfd(folder), entry->d_name);
    if (!lease && errno == ENOENT) continue;  // The link outlives its pool.
    survey.pools++;
    if (!lease || has_passed(lease->until_ms)) survey.safe = false;
    if (!lease) continue;
    uint32_t wanted_s = lease->wanted_s;
    if (wanted_s < survey.wanted_s) survey.wanted_s = wanted_s;
    if (asked_s <= wanted_s) lease->granted_s = granted_s;
    munmap(lease, sizeof *lease);
  }
  return survey;
}

// The longest time-out up to `wanted_s` that the device takes, or else its shortest, or else the one that it has.
static uint32_t set_timeout(int device, int wanted_s) {
  for (int try_s = wanted_s; try_s > 0; try_s--) {
    int got_s = try_s;
    if (ioctl(device, WDIOC_SETTIMEOUT, &got_s) == 0 && got_s <= wanted_s) return got_s;
  }
  for (int try_s = wanted_s; try_s <= LONGEST_TIMEOUT_S; try_s++) {
    int got_s = try_s;
    if (ioctl(device, WDIOC_SETTIMEOUT, &got_s) == 0) return got_s;
  }
  int fixed_s;
  return ioctl(device, WDIOC_GETTIMEOUT, &fixed_s) == 0 ? (uint32_t)fixed_s : UINT32_MAX;
}

// A device with `nowayout` cannot be stopped, and has to be fed for as long as the machine runs.
static bool disarm(int device) {
  return ioctl(device, WDIOC_SETOPTIONS, &(int){WDIOS_DISABLECARD}) == 0 && write(device, "V", 1) == 1;
}

// A holder makes a deleted folder anew. A feeder that cannot leave has to follow it there, or it would feed for ever.
static DIR *follow(DIR *folder, const char *path) {
  struct stat status;
  if (fstat(dirfd(folder), &status) || status.st_nlink > 0) return folder;
  DIR *fresh = opendir(path);
  if (!fresh) return folder;
  bool is_ours = flock(dirfd(fresh), LOCK_EX | LOCK_NB) == 0;
  closedir(is_ours ? folder : fresh);
  return is_ours ? fresh : folder;
}

int main(int argc, char **argv) {
  if (argc != 3) {
    fprintf(stderr, "%s is started by mmpctl and the resource agents, not by hand\n", argv[0]);
    return EINVAL;
  }
  DIR *folder = opendir(argv[2]);
  if (!folder) return errno;
  if (flock(dirfd(folder), LOCK_EX | LOCK_NB)) return EALREADY;
  process_prepare();
  become_urgent();
  int device = open(argv[1], O_WRONLY | O_CLOEXEC);
  if (device < 0) return errno;
  // The kernel may remember an earlier owner's "V", and would then stop the device when this process is killed.
  if (write(device, "", 1) != 1) return errno;

  uint32_t asked_s = UINT32_MAX, granted_s = 0;
  for (;;) {
    folder = follow(folder, argv[2]);
    struct survey survey = survey_pools(folder, asked_s, granted_s);
    // Closed before the lock goes, so that the next feeder finds the device free.
    if (survey.pools == 0 && disarm(device)) return close(device);
    if (survey.safe) {
      if (survey.wanted_s != asked_s) {
        asked_s = survey.wanted_s;
        granted_s = set_timeout(device, asked_s);
      }
      ioctl(device, WDIOC_KEEPALIVE, 0);
    }
    usleep(TICK_US);
  }
}
