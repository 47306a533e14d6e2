// What a gate keeps in the run folder and in /dev, for its users and for whoever has to close it after a crash.
import { readDevices, readGate, saveDevice, saveGate, gateDir } from '../control/gate-record.ts';
import type { DataDevices } from './data-devices.ts';
import type { Links } from './links.ts';
import type { PreparedGate } from './prepare.ts';
import type { Policy } from './wire.ts';

export class GateFiles {
  constructor(
    private readonly prepared: PreparedGate,
    private readonly devices: DataDevices,
    private readonly links: Links,
  ) {}

  get folders(): string[] {
    return [gateDir(this.prepared.settings.pool), ...this.links.folders, ...(this.prepared.watchdog?.folders ?? [])];
  }

  /** Whoever closes the gate in the helper's place applies the same failmode. */
  savePolicy({ pool, lossFailsWrites, lossPanics, panicScope }: Policy): void {
    saveGate(pool, { ...this.prepared.record, onLoss: { lossFailsWrites, lossPanics, panicScope } });
  }

  /** Returns whether anything was missing. */
  async restore(policy: Policy, withLinks: boolean): Promise<boolean> {
    const { pool } = policy;
    const { settings, watchdog, helperGate } = this.prepared;
    const lacksRecord = readGate(pool) === undefined;
    if (lacksRecord) this.savePolicy(policy);
    const recorded = new Set(readDevices(pool).map(({ slot }) => slot));
    const unrecorded = [...this.devices.all].filter(({ slot }) => !recorded.has(slot));
    for (const device of unrecorded) await saveDevice(pool, device);
    const lackedLinks = withLinks && this.devices.restoreNames(settings.guid);
    const lackedWatchdog = await watchdog?.rejoin((leaseFile) => helperGate.publishTo(leaseFile));
    return lacksRecord || unrecorded.length > 0 || lackedLinks || lackedWatchdog === true;
  }
}
