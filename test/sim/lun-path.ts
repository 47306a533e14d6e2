// One process's handle on a path to a LUN. It keeps the promises of the LunPath port, and no more.
import type { Key, LunPath, LunState } from '../../src/protocol/reservation/ports.ts';
import type { Nexus, SimLun } from './lun.ts';
import type { Route } from './multipath.ts';
import type { SimProcess } from './process.ts';

const NO_LINK = Object.assign(new Error('the path is down'), { code: 'ENOLINK' });
const UNSUPPORTED = Object.assign(new Error('invalid command'), { code: 'EOPNOTSUPP' });
const TIMED_OUT = Object.assign(new Error('no answer in time'), { code: 'ETIMEDOUT' });

export class SimPath implements LunPath {
  readonly name: string;
  private overdue = 0;

  constructor(
    private readonly process: SimProcess,
    private readonly lun: SimLun,
    private readonly route: Route,
  ) {
    this.name = route.name;
  }

  get isOverdue(): boolean {
    return this.overdue > 0;
  }

  read(deadlineMs: number): Promise<LunState> {
    return this.send('read', deadlineMs, () => this.lun.state);
  }

  register(from: Key | undefined, to: Key | undefined, deadlineMs: number): Promise<void> {
    const what = from === to ? 'confirm' : !to ? 'unregister' : from ? 'replace' : 'register';
    return this.send(what, deadlineMs, (nexus) => this.lun.register(this.process, nexus, from, to));
  }

  reserve(key: Key, deadlineMs: number): Promise<void> {
    return this.send('reserve', deadlineMs, (nexus) => this.lun.reserve(nexus, key));
  }

  release(key: Key, deadlineMs: number): Promise<void> {
    return this.send('release', deadlineMs, (nexus) => this.lun.release(this.process, nexus, key));
  }

  preempt(key: Key, victim: Key, abort: boolean, deadlineMs: number): Promise<void> {
    return this.send('preempt', deadlineMs, (nexus) => this.lun.preempt(this.process, nexus, key, victim, abort));
  }

  private send<T>(what: string, deadlineMs: number, effect: (nexus: Nexus) => T): Promise<T> {
    const { process, lun, route } = this;
    const { node, sim } = process;
    const { scheduler, random } = sim;
    const link = node.link(lun.medium);
    const multipath = node.multipath(lun);
    const isChange = what !== 'read' && what !== 'confirm';
    process.step(what);

    return new Promise((resolve, reject) => {
      let isLate = false;
      const cancel = process.world.clock.at(deadlineMs, () => {
        isLate = true;
        this.overdue++;
        reject(TIMED_OUT);
      });
      const answer = (settle: () => void) => {
        cancel();
        if (isLate) this.overdue--;
        else settle();
      };
      const reply = (afterMs: number, settle: () => void) =>
        scheduler.after(afterMs, () => process.deliver(answer, settle));
      const arrive = (returnMs: number, isAnswerLost: boolean) => {
        lun.commandsUnderWay--;
        if (!process.alive) return;
        if (isLate && isChange) sim.count('late command');
        const outcome = this.carryOut(what, effect);
        reply(returnMs + (what === 'preempt' ? lun.abortLagMs : 0), () => {
          if (isAnswerLost) reject(NO_LINK);
          else if (outcome instanceof Error) reject(outcome);
          else resolve(outcome);
        });
      };
      const leave = () => {
        if (link.hangs(isChange)) return link.onChange(leave);
        const latencyMs = link.latencyMs * (0.1 + 0.9 * random.fraction());
        const fails = link.fails(false);
        const isAnswerLost = fails && link.mode === 'flaky' && random.chance(0.5);
        if (!route.isUp || (fails && !isAnswerLost)) return void reply(latencyMs, () => reject(NO_LINK));
        const totalMs = latencyMs + (link.hit('slow') ? random.between(0, link.lagMs) : 0);
        const outMs = totalMs * random.fraction();
        const lagMs = isChange ? multipath.commandLagMs : 0;
        multipath.commandLagMs -= lagMs;
        lun.commandsUnderWay++;
        scheduler.after(lagMs + outMs, () => arrive(totalMs - outMs, isAnswerLost));
      };
      node.whenRunning(leave);
    });
  }

  private carryOut<T>(what: string, effect: (nexus: Nexus) => T): T | Error {
    const { process, lun, route } = this;
    const { sim, node } = process;
    lun.commands.push(what);
    if (!lun.isSupported) return UNSUPPORTED;
    // A login after a reboot ends the tasks of the session before.
    for (const write of lun.stalled.keys()) if (write.isOrphanOf(node)) write.end('aborted');
    let outcome: T | Error;
    try {
      outcome = effect(route.nexus);
    } catch (error) {
      outcome = error as Error;
    }
    if (what === 'read' || what === 'confirm') return outcome;
    if (sim.tracing) process.log(`  ${route.name}: ${what}${outcome instanceof Error ? ' (refused)' : ''}`);
    sim.writeEverywhere(lun);
    return outcome;
  }
}
