// usage: cut-loop DEVICE
// Shrinks a loop device to one sector, so that its I/O fails like that of a disk that has logged out. Unlike a detach,
// that works while the device is open.
#include <err.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <sys/ioctl.h>

int main(int argc, char **argv) {
  if (argc != 2) errx(2, "usage: cut-loop DEVICE");
  struct loop_info64 info;
  int device = open(argv[1], O_RDWR);
  if (device < 0 || ioctl(device, LOOP_GET_STATUS64, &info) < 0) err(1, "%s", argv[1]);
  info.lo_sizelimit = 512;
  if (ioctl(device, LOOP_SET_STATUS64, &info) < 0) err(1, "%s", argv[1]);
  return 0;
}
