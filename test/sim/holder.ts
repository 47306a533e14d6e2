// What the real holder does around the protocol: it ties the gate to the tenure's events.
import { messageOf } from '../../src/errors.ts';
import { membersOf, type PoolConfig } from '../../src/protocol/config.ts';
import { changeInterval } from '../../src/protocol/heartbeat.ts';
import { type Imported, type ImportOptions, importPool } from '../../src/protocol/import-pool.ts';
import { reconfigure } from '../../src/protocol/reconfigure.ts';
import { release } from '../../src/protocol/release.ts';
import { tryResume } from '../../src/protocol/resume.ts';
import type { Tenure, TenureEvent } from '../../src/protocol/tenure.ts';
import { SimGate } from './gate.ts';
import type { SimProcess } from './process.ts';

export class SimHolder {
  readonly tenure: Tenure;
  readonly gate: SimGate;
  private exporting = false;

  /** The process ends if the import fails. */
  static start(process: SimProcess, pool: string, options: ImportOptions = {}): Promise<SimHolder> {
    process.log(`imports ${pool}`);
    return process.run(async () => {
      try {
        const { config, disks } = process.discover(pool);
        return new SimHolder(process, await importPool(process.world, disks, config, options));
      } catch (error) {
        process.log(`cannot import: ${messageOf(error)}`);
        // After the caller has heard why.
        process.sim.scheduler.after(0, () => process.kill());
        throw error;
      }
    });
  }

  private constructor(
    readonly process: SimProcess,
    readonly imported: Imported,
  ) {
    this.tenure = imported.tenure;
    this.gate = new SimGate(process);
    if (!process.alive) return;
    process.onDeath.add(() => this.gate.close());
    this.tenure.listen((event) => process.alive && this.react(event));
    this.openGate(this.tenure.lease.untilMs);
  }

  /** Whether it serves the pool right now. */
  get serving(): boolean {
    return this.process.alive && this.tenure.leased && !this.gate.tripped;
  }

  /** Runs an operation in the holder's process. Rejects with `Crashed` if that dies first. */
  run<T>(operation: (tenure: Tenure) => Promise<T>): Promise<T> {
    return this.process.run(() => operation(this.tenure));
  }

  /** Closes the gate, releases the pool and ends. Returns whether the pool is marked clean. */
  async export(): Promise<boolean> {
    const { process } = this;
    const { scheduler } = process.sim;
    process.log('exports');
    this.exporting = true;
    const clean = await this.run(async (tenure) => {
      await new Promise((closed) => scheduler.at(this.gate.close(), () => process.deliver(closed, undefined)));
      return release(tenure);
    });
    process.kill();
    return clean;
  }

  /** A change of configuration that leaves the voters alone. */
  setProperty(name: string, value: string): Promise<void> {
    return this.run(async (tenure) => {
      let changed: PoolConfig | undefined;
      await reconfigure(
        tenure,
        (config) => (changed = { ...config, properties: { ...config.properties, [name]: value } }),
      );
      if (changed) this.process.sim.checker.propertySet(this, name, value);
    });
  }

  changeInterval(intervalMs: number): Promise<void> {
    this.process.log(`changes the interval to ${intervalMs} ms`);
    const enforce = (untilMs: number) => new Promise<void>((inForce) => this.gate.setDeadline(untilMs, inForce));
    return this.run((tenure) => changeInterval(tenure, intervalMs, enforce));
  }

  /** What `suspend_timeout` does. */
  timeOut(): boolean {
    if (this.tenure.state.kind !== 'suspended') return false;
    this.tenure.fault('suspended for too long');
    return true;
  }

  /** What `mmpctl clear` does after that. */
  clear(): Promise<string | undefined> {
    this.process.log('clears');
    return this.run(async (tenure) => {
      const before = tenure.state;
      const sinceMs = tenure.world.clock.nowMs();
      const pardoned = before.kind === 'faulted' && !before.rival;
      if (pardoned) tenure.enter({ kind: 'suspended', sinceMs, cause: 'cleared' });
      const asked = tenure.state;
      const obstacle = await tryResume(tenure);
      if (pardoned && tenure.state === asked) tenure.enter(before);
      return obstacle;
    });
  }

  private openGate(untilMs: number): void {
    const { sim } = this.process;
    if (this.exporting) return;
    this.gate.closingMs = sim.closingMs;
    this.gate.open(untilMs);
    sim.checker.opened(this);
  }

  private react(event: TenureEvent): void {
    const { process, tenure, gate } = this;
    switch (event.kind) {
      case 'lease':
        if (!gate.tripped) gate.setDeadline(event.untilMs);
        else if (!this.exporting) tenure.suspend('the gate closed');
        return;
      case 'beat':
        if (
          membersOf(tenure.config.groups).some(
            ({ guid, standing }) => standing !== 'offline' && !tenure.disks.has(guid),
          )
        ) {
          process.findMembers(tenure.config, tenure.disks);
        }
        return;
      case 'suspended':
      case 'faulted':
        process.log(`${event.kind}: ${'cause' in event ? event.cause : event.reason}`);
        process.sim.count(event.kind === 'faulted' ? 'fault' : 'suspension');
        gate.close();
        return;
      case 'resumed':
        return this.openGate(event.untilMs);
      case 'members':
        return process.sim.checker.membersChanged(this);
      case 'device':
        return process.log(`${event.path}: ${event.problem ?? 'works'}`);
      case 'alienated':
        return process.log(`${event.path} belongs to another pool`);
    }
  }
}
