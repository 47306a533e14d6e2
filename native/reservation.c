// The commands go to the disk as they are. The kernel's own calls cannot read keys, and through a multipath map they
// fail as soon as one path is down. The type is "write exclusive", for "registrants only" or with the flag for "all
// registrants".
#include "reservation.h"

#include <endian.h>
#include <errno.h>
#include <linux/nvme_ioctl.h>
#include <scsi/sg.h>
#include <string.h>
#include <sys/ioctl.h>

#include "process.h"
#include "reply.h"

// The time-out is the kernel's own for a disk. A shorter one would start its error handling, and hold up the data.
enum { REPORT_BYTES = 8192, COMMAND_TIMEOUT_MS = 30000, ABORT_TIMEOUT_MS = 120000, ATTENTIONS = 8 };

enum { SCSI_RESERVE_IN = 0x5e, SCSI_RESERVE_OUT = 0x5f, SCSI_CHECK = 0x02, SCSI_CONFLICT = 0x18 };
enum { SENSE_RECOVERED = 1, SENSE_ILLEGAL = 5, SENSE_ATTENTION = 6 };
enum { CODE_BAD_OPCODE = 0x20, CODE_BAD_FIELD = 0x24, CODE_BAD_PARAMETER = 0x26, CODE_NO_RESOURCES = 0x55 };

enum { NVME_REGISTER = 0x0d, NVME_REPORT = 0x0e, NVME_ACQUIRE = 0x11, NVME_RELEASE = 0x15 };
enum { NVME_BAD_OPCODE = 0x01, NVME_BAD_FIELD = 0x02, NVME_BAD_HOST_FORMAT = 0x18, NVME_CONFLICT = 0x83 };

static bool is_read(const struct reservation_command *command) { return command->action <= RESERVATION_READ_HOLDER; }

static uint8_t scsi_type(const struct reservation_command *command) { return command->flag ? 7 : 5; }

static uint32_t nvme_type(const struct reservation_command *command) { return (command->flag ? 5 : 3) << 8; }

static unsigned timeout_ms(const struct reservation_command *command) {
  return command->action == RESERVATION_PREEMPT_ABORT ? ABORT_TIMEOUT_MS : COMMAND_TIMEOUT_MS;
}

// An array may also have no room for another key, or no longer map the LUN. That is no lack of reservations.
static int refusal_for(uint8_t code) {
  if (code == CODE_NO_RESOURCES) return ENOSPC;
  return code == CODE_BAD_OPCODE || code == CODE_BAD_FIELD || code == CODE_BAD_PARAMETER ? EOPNOTSUPP : EIO;
}

// EAGAIN for a unit attention, which reports some earlier event in place of carrying the command out.
static int scsi_outcome(const struct sg_io_hdr *io) {
  if (io->status == SCSI_CONFLICT) return EBADE;
  if (io->status == SCSI_CHECK && io->sb_len_wr > 2) {
    bool has_descriptors = (io->sbp[0] & 0x7f) >= 0x72;
    int sense = io->sbp[has_descriptors ? 1 : 2] & 0x0f;
    if (sense == SENSE_ATTENTION) return EAGAIN;
    if (sense == SENSE_ILLEGAL) return refusal_for(io->sbp[has_descriptors ? 2 : 12]);
    return sense == SENSE_RECOVERED ? 0 : EIO;
  }
  if (io->host_status) return ENOLINK;
  return io->status || io->driver_status ? EIO : 0;
}

static int send_scsi(int fd, const struct reservation_command *command, uint8_t *data, size_t *bytes) {
  static const uint8_t service_actions[] = {
      [RESERVATION_READ_KEYS] = 0, [RESERVATION_READ_HOLDER] = 1, [RESERVATION_REGISTER] = 0,
      [RESERVATION_RESERVE] = 1,   [RESERVATION_RELEASE] = 2,     [RESERVATION_PREEMPT] = 4,
      [RESERVATION_PREEMPT_ABORT] = 5,
  };
  bool reads = is_read(command);
  bool has_type = command->action > RESERVATION_REGISTER;
  unsigned length = reads ? REPORT_BYTES : 24;
  uint8_t block[10] = {reads ? SCSI_RESERVE_IN : SCSI_RESERVE_OUT, service_actions[command->action],
                       has_type ? scsi_type(command) : 0, [7] = length >> 8, length & 0xff};
  if (!reads) {
    memcpy(data, (uint64_t[]){htobe64(command->key), htobe64(command->other_key)}, 16);
    data[20] = command->action == RESERVATION_REGISTER && command->flag;
  }
  uint8_t sense[32] = {0};
  struct sg_io_hdr io = {
      .interface_id = 'S',
      .dxfer_direction = reads ? SG_DXFER_FROM_DEV : SG_DXFER_TO_DEV,
      .cmd_len = sizeof block,
      .cmdp = block,
      .dxfer_len = length,
      .dxferp = data,
      .mx_sb_len = sizeof sense,
      .sbp = sense,
      .timeout = timeout_ms(command),
  };
  if (ioctl(fd, SG_IO, &io)) return errno == ENOTTY ? EOPNOTSUPP : errno;
  if (reads) *bytes = io.resid > 0 && (unsigned)io.resid <= length ? length - io.resid : length;
  return scsi_outcome(&io);
}

static void describe_nvme(const struct reservation_command *command, struct nvme_passthru_cmd *io, uint64_t keys[2]) {
  switch (command->action) {
    case RESERVATION_REGISTER:
      io->opcode = NVME_REGISTER;
      // Register, unregister or replace. The highest bits keep the keys over a loss of power.
      io->cdw10 = (!command->key ? 0 : !command->other_key ? 1 : 2) | (command->flag ? 3u << 30 : 0);
      break;
    case RESERVATION_RELEASE:
      io->opcode = NVME_RELEASE;
      io->cdw10 = nvme_type(command);
      io->data_len = sizeof keys[0];
      break;
    default:
      io->opcode = NVME_ACQUIRE;
      // Acquire, preempt, or preempt and abort.
      io->cdw10 = nvme_type(command);
      io->cdw10 |= ((command->action >= RESERVATION_PREEMPT) + (command->action == RESERVATION_PREEMPT_ABORT));
  }
  keys[0] = htole64(command->key);
  keys[1] = htole64(command->other_key);
}

static int send_nvme(int fd, const struct reservation_command *command, uint8_t *data, size_t *bytes) {
  int namespace = ioctl(fd, NVME_IOCTL_ID);
  if (namespace == -1) return errno == ENOTTY ? EOPNOTSUPP : errno;
  struct nvme_passthru_cmd io = {.nsid = namespace, .addr = (uintptr_t)data, .timeout_ms = timeout_ms(command)};
  if (is_read(command)) {
    io.opcode = NVME_REPORT;
    io.data_len = REPORT_BYTES;
    io.cdw10 = REPORT_BYTES / 4 - 1;
    io.cdw11 = command->flag;
    *bytes = REPORT_BYTES;
  } else {
    uint64_t keys[2];
    io.data_len = sizeof keys;
    describe_nvme(command, &io, keys);
    memcpy(data, keys, sizeof keys);
  }
  int status = ioctl(fd, NVME_IOCTL_IO_CMD, &io);
  if (status <= 0) return status < 0 ? errno : 0;
  status &= 0x7ff;
  if (status == NVME_CONFLICT) return EBADE;
  return status == NVME_BAD_OPCODE || status == NVME_BAD_FIELD || status == NVME_BAD_HOST_FORMAT ? EOPNOTSUPP : EIO;
}

void reservation_serve(int fd, const struct request *request) {
  struct reservation_command command = request_reservation(request);
  _Alignas(BLOCK_BYTES) uint8_t data[REPORT_BYTES] = {0};
  size_t bytes = 0;
  int error = EAGAIN;
  for (int tries = 0; error == EAGAIN && tries < ATTENTIONS; tries++) {
    if (has_passed(request->deadline_ms)) error = ETIME;
    else error = (request->mode == COMMANDS_NVME ? send_nvme : send_scsi)(fd, &command, data, &bytes);
  }
  if (error) reply_error(request->id, error, NULL);
  else reply(request->id, data, bytes);
}
