// Reservation commands on one SCSI disk or NVMe namespace of the kernel, which is one path to a LUN.
import { codeOf } from '../base/errors.ts';
import { decodeNvmeReport, decodeScsiHolder, decodeScsiKeys } from '../format/reservation-report.ts';
import type { Helper, HelperDevice } from '../linux/helper.ts';
import { codedError, type ReservationCommand } from '../linux/helper-wire.ts';
import { attribute, blockOf, nodeOf } from '../linux/sysfs.ts';
import { isSharedKey } from '../protocol/reservation/keys.ts';
import type { Key, LunPath, LunState } from '../protocol/reservation/ports.ts';
import { isUnsupported } from '../protocol/reservation/registration.ts';

/** Undefined for a disk that can have no reservations. */
export function commandSetOf(block: string): ReservationCommand['set'] | undefined {
  if (attribute(block, 'nsid')) return 'nvme';
  return attribute(block, 'device/scsi_level') && attribute(block, 'device/type') === '0' ? 'scsi' : undefined;
}

export class KernelPath implements LunPath {
  readonly name: string;
  private readonly set: ReservationCommand['set'];
  private opening: Promise<HelperDevice> | undefined;
  private device: HelperDevice | undefined;
  /** Not every array can keep its keys over a loss of power, and not every NVMe disk has long host identifiers. */
  private readonly flags = { register: true, 'read-keys': true };

  /** `block` is its folder in sysfs. */
  constructor(
    private readonly helper: Helper,
    private readonly block: string,
  ) {
    this.name = nodeOf(block);
    this.set = commandSetOf(block) ?? 'scsi';
  }

  get isOverdue(): boolean {
    return this.device?.isOverdue ?? false;
  }

  async read(deadlineMs: number): Promise<LunState> {
    if (this.set === 'nvme') {
      const { reply, flag } = await this.sendFlagged({ action: 'read-keys' }, deadlineMs);
      return decodeNvmeReport(reply, flag ? 'long' : 'short');
    }
    const keys = decodeScsiKeys(await this.send({ action: 'read-keys' }, deadlineMs));
    if (keys.length === 0) return { keys };
    return { keys, holder: decodeScsiHolder(await this.send({ action: 'read-holder' }, deadlineMs)) };
  }

  async register(key: Key | undefined, otherKey: Key | undefined, deadlineMs: number): Promise<void> {
    await this.sendFlagged({ action: 'register', key, otherKey }, deadlineMs);
  }

  async reserve(key: Key, deadlineMs: number): Promise<void> {
    await this.send({ action: 'reserve', key, flag: isSharedKey(key) }, deadlineMs);
  }

  async release(key: Key, deadlineMs: number): Promise<void> {
    await this.send({ action: 'release', key, flag: isSharedKey(key) }, deadlineMs);
  }

  async preempt(key: Key, otherKey: Key, abort: boolean, deadlineMs: number): Promise<void> {
    await this.send({ action: abort ? 'preempt-abort' : 'preempt', key, otherKey, flag: isSharedKey(key) }, deadlineMs);
  }

  close(): void {
    void this.opening?.then((device) => device.close()).catch(codeOf);
  }

  private async sendFlagged(
    command: Omit<ReservationCommand, 'set'> & { action: 'register' | 'read-keys' },
    deadlineMs: number,
  ): Promise<{ reply: Buffer; flag: boolean }> {
    const flag = this.flags[command.action];
    try {
      return { reply: await this.send({ ...command, flag }, deadlineMs), flag };
    } catch (error) {
      if (!flag || !isUnsupported(error)) throw error;
      const reply = await this.send(command, deadlineMs);
      this.flags[command.action] = false;
      return { reply, flag: false };
    }
  }

  private async send(command: Omit<ReservationCommand, 'set'>, deadlineMs: number): Promise<Buffer> {
    // The kernel would hold the command until the path is back, or given up.
    const state = this.set === 'scsi' ? attribute(this.block, 'device/state') : 'running';
    if (state !== 'running') throw codedError('ENOLINK', `its path ${this.name} is ${state ?? 'gone'}`);
    const device = await (this.opening ??= this.open(deadlineMs));
    return device.reservation({ ...command, set: this.set }, deadlineMs);
  }

  /** For reading only: udev scans a disk whenever it is closed after an open for writing. */
  private async open(deadlineMs: number): Promise<HelperDevice> {
    try {
      const device = await this.helper.open(this.name, { writable: false }, deadlineMs);
      if (blockOf(device) === this.block) return (this.device = device);
      void device.close();
      throw codedError('ENOLINK', `${this.name} now leads to another disk`);
    } catch (error) {
      this.opening = undefined;
      throw error;
    }
  }
}
