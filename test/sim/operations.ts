// What an operator asks of a holder during a storm. Each returns nothing if it does not apply.
import { findMember, type Member, membersOf, withMember } from '../../src/protocol/config.ts';
import { holdDisks, initialise, relabelAt } from '../../src/protocol/enlist.ts';
import { reconfigure } from '../../src/protocol/reconfigure.ts';
import { letGo } from '../../src/protocol/release.ts';
import type { SimDisk } from './disk.ts';
import type { SimHolder } from './holder.ts';
import type { Stage } from './stage.ts';

type Operation = (stage: Stage, holder: SimHolder) => Promise<unknown> | undefined;

export const OPERATIONS: Record<string, Operation> = {
  export: (_stage, holder) => holder.export(),
  'set a property': ({ sim }, holder) => holder.setProperty(`p${sim.scheduler.events}`, 'set'),
  'change the interval'(stage, holder) {
    if (stage.intervalsMs.length === 1) return undefined;
    holder.gate.lagMs = stage.span(stage.sim.random.pick([0.01, 6]));
    return holder.changeInterval(stage.sim.random.pick(stage.intervalsMs));
  },
  'time out and clear'(stage, holder) {
    holder.tenure.suspend('the gate closed');
    if (!holder.timeOut()) return undefined;
    const { clock } = holder.process.world;
    return new Promise<void>((resolve) => clock.at(clock.nowMs() + stage.span(8), resolve)).then(() => holder.clear());
  },
  attach({ sim }, holder) {
    const [guid, disk] = [sim.random.guid(), holder.process.open(sim.addDisk())];
    return holder.run(async (tenure) => {
      const [device] = await holdDisks(tenure, new Map([[guid, disk]]), () => {});
      await initialise(tenure, device!, tenure.config);
      const member: Member = { guid, path: disk.path, standing: 'active', layout: { kind: 'witness' } };
      await reconfigure(tenure, (config) => ({
        ...config,
        groups: config.groups.map((group, at) => (at ? group : { ...group, members: [...group.members, member] })),
      }));
    });
  },
  offline({ sim }, holder) {
    return holder.run(async (tenure) => {
      const { guid } = sim.random.pick(membersOf(tenure.config.groups));
      await reconfigure(tenure, (config) => {
        const next = withMember(config, guid, { standing: 'offline' });
        const good = (member: Member) => member.standing === 'active' && tenure.held.get(member.guid)?.healthy;
        return next.groups.every((group) => group.members.filter(good).length >= group.needed) ? next : undefined;
      });
      const device = tenure.held.get(guid);
      if (device && findMember(tenure.config, guid)?.standing === 'offline') await letGo(tenure, device);
    });
  },
  grow({ sim }, holder) {
    return holder.run(async (tenure) => {
      const device = sim.random.pick([...tenure.held.values()]);
      if (!device || !findMember(tenure.config, device.guid)) return;
      const { medium } = device.disk as SimDisk;
      medium.sizeBytes += 2 ** 20;
      await relabelAt(tenure, device, medium.sizeBytes, { deviceGuid: device.guid, config: tenure.config });
    });
  },
};
