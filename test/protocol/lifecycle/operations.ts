// The life cycle as a simulated holder runs it: `await sim.run(operate(holder).attach(leg, sim.addDisk()))`.
// Devices are named by their Medium. Nothing is forced: a disk that has a label is refused.
import { MmpError } from '../../../src/base/errors.ts';
import { startAutoSpare } from '../../../src/protocol/lifecycle/auto-spare.ts';
import { clearLabel } from '../../../src/protocol/lifecycle/clear-label.ts';
import { activateHeldSpare, holdSpare } from '../../../src/protocol/lifecycle/held-spares.ts';
import { add, attach, replace, standIn } from '../../../src/protocol/lifecycle/join.ts';
import { detach, offline, remove, startDismissals } from '../../../src/protocol/lifecycle/leave.ts';
import { expand, online } from '../../../src/protocol/lifecycle/online.ts';
import { activateSpare } from '../../../src/protocol/lifecycle/spares.ts';
import { split } from '../../../src/protocol/lifecycle/split.ts';
import { destroy, reguid } from '../../../src/protocol/lifecycle/whole-pool.ts';

export function blankOnly(_guid, disk, { label }) {
  if (label) throw new MmpError('failed', `${disk.path} has a label`);
}

/** `terms` go to every operation by which a disk joins. */
export function operate(holder, terms = {}) {
  const { process, ownership } = holder;
  const { sim } = process;
  const joining = { admit: blankOnly, ...terms };
  const guidOf = ({ path }) =>
    [...ownership.config.groups.flatMap((group) => group.members), ...ownership.config.spares].find(
      (it) => it.path === path,
    )?.guid ?? path;
  const newcomer = (medium, guid = sim.random.guid()) => ({
    member: { guid, path: medium.path, standing: 'active', layout: { kind: 'wrapped', index: 0, dataBytes: 2 ** 20 } },
    disk: process.open(medium),
  });
  const find = ({ guid, path }, job) =>
    job(
      newcomer(
        sim.media.find((medium) => medium.path === path),
        guid,
      ),
    );

  const operations = {
    /** One disk, or a mirror of several. */
    add(media, groupClass = 'data') {
      const all = media.map((medium) => newcomer(medium));
      const members = all.map(({ member }) =>
        groupClass === 'witness' ? { ...member, layout: { kind: 'witness' } } : member,
      );
      const needed = groupClass === 'witness' || groupClass === 'cache' ? 0 : 1;
      const group = { class: groupClass, kind: media.length > 1 ? 'mirror' : 'disk', needed, members };
      const disks = new Map(all.map(({ member, disk }) => [member.guid, disk]));
      return add(ownership, { groups: [group], spares: [], disks }, joining);
    },
    /** An idle spare is shared as it is. */
    addSpare(medium) {
      const shared = medium.label && !medium.label.config;
      const guid = shared ? medium.label.deviceGuid : sim.random.guid();
      const disks = new Map(shared ? [] : [[guid, process.open(medium)]]);
      return add(ownership, { groups: [], spares: [{ guid, path: medium.path }], disks }, joining);
    },
    attach: (existing, medium) => attach(ownership, guidOf(existing), newcomer(medium), joining),
    replace: (old, medium) => replace(ownership, guidOf(old), newcomer(medium), joining),
    standIn: (old, medium) => standIn(ownership, guidOf(old), newcomer(medium), joining),
    activateSpare: (old) => activateSpare(ownership, guidOf(old), { ...terms, find }),
    holdSpare: (spare) => holdSpare(ownership, guidOf(spare), { ...terms, find }),
    activateHeldSpare: (old, spare) => activateHeldSpare(ownership, guidOf(old), guidOf(spare)),
    /** What a real holder starts once, at its import. */
    startChores(report = () => {}) {
      startDismissals(ownership);
      startAutoSpare(ownership, { ...terms, find }, report);
    },
    detach: (medium) => detach(ownership, guidOf(medium)),
    remove: (media) => remove(ownership, media.map(guidOf)),
    offline: (...media) => offline(ownership, media.map(guidOf)),
    online: (medium) => online(ownership, guidOf(medium), process.open(medium)),
    /** After `medium.sizeBytes` has been raised. */
    expand: (medium) => expand(ownership, guidOf(medium), (spanBytes) => spanBytes / 64),
    split: (name, media = []) => split(ownership, name, media.map(guidOf)),
    reguid: (options) => reguid(ownership, options),
    destroy: () => destroy(ownership),
  };
  const inProcess = ([name, operation]) => [name, (...args) => process.run(() => operation(...args))];
  return Object.fromEntries(Object.entries(operations).map(inProcess));
}

/** Forced, in a process of its own. */
export function labelclear(process, medium) {
  return process.run(() => clearLabel(process.world, process.open(medium), () => {}));
}

/** Such as `mirror(d0 d1:offline d3>d1) witness(d2) spare(d3)`, where d3 stands in for d1. */
export function shapeOf({ groups, spares }) {
  const paths = new Map(groups.flatMap((group) => group.members.map(({ guid, path }) => [guid, path])));
  const name = ({ path, standing, spareFor }) =>
    `${path}${standing === 'active' ? '' : `:${standing}`}${spareFor ? `>${paths.get(spareFor)}` : ''}`;
  return [
    ...groups.map((it) => `${it.class === 'data' ? it.kind : it.class}(${it.members.map(name).join(' ')})`),
    ...spares.map(({ path }) => `spare(${path})`),
  ].join(' ');
}
