// What else can go wrong where there are reservations.
import { ABORT_TIMEOUT_MS, IO_TIMEOUT_MS } from '../../src/protocol/timing.ts';
import type { Contender } from './contender.ts';
import type { SimLun } from './lun.ts';
import type { Stage } from './stage.ts';

type Trouble = (stage: Stage, victim: Contender) => void;

export const LUN_TROUBLES: Record<string, Trouble> = {
  'stopped clock': (stage, { node }) => node.stop(stage.span(stage.sim.random.pick([6, 16, 30]))),
  'late data'(stage, { node, holder }) {
    node.dataDelays = stage.sim.random.pick([{ queuedMs: stage.span(24) }, { stalledMs: stage.span(24) }]);
    holder?.data?.writeSome();
    stage.later(stage.span(6), () => (node.dataDelays = {}));
  },
  'new path'(stage, { node }) {
    for (const lun of someLuns(stage)) {
      const multipath = node.multipath(lun);
      const { routes } = multipath;
      multipath.add(routes.length > 1 || stage.sim.random.chance(0.3) ? stage.sim.random.pick(routes) : undefined);
    }
  },
  'new initiator': (stage, { node }) => someLuns(stage).forEach((lun) => node.multipath(lun).migrate()),
  'path down'(stage, { node }) {
    for (const lun of someLuns(stage)) {
      const up = node.multipath(lun).routes.filter(({ isUp }) => isUp);
      if (up.length < 2) continue;
      const route = stage.sim.random.pick(up);
      stage.sim.log(node.name, `${route.name} is down`);
      route.isUp = false;
      stage.untilCalm(stage.span(16), () => (route.isUp = true));
    }
  },
  'forgotten keys': (stage) => someLuns(stage).forEach((lun) => lun.forget()),
  'slow command'(stage, { node }) {
    const { random } = stage.sim;
    const lagMs = stage.span(16) + random.pick([0, 0, IO_TIMEOUT_MS, IO_TIMEOUT_MS, ABORT_TIMEOUT_MS / 4]);
    for (const lun of someLuns(stage)) node.multipath(lun).commandLagMs = lagMs;
  },
  'foreign key'(stage) {
    const { sim } = stage;
    const lun = sim.random.pick(sim.media).dataLun!;
    stage.untilCalm(stage.span(24), lun.addForeignKey(`00000000${sim.random.guid().slice(8)}`));
  },
};

function someLuns({ sim }: Stage): SimLun[] {
  return sim.random.pick([sim.media, [sim.random.pick(sim.media)]]).map(({ dataLun }) => dataLun!);
}
