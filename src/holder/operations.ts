// Changes to the members and properties of a pool that is held.
import type { Operation, Outcome } from '../lifecycle/operation.ts';
import { perform } from '../lifecycle/perform.ts';
import { closeDisksThatLeave, shownPath, type Site } from '../lifecycle/site.ts';
import { spareTerms, standInAdvice } from '../lifecycle/spares.ts';
import { messageOf, MmpError } from '../errors.ts';
import { Turns } from '../protocol/concurrency.ts';
import { findMember } from '../protocol/config.ts';
import { type SpareEvent, startAutoSpare } from '../protocol/lifecycle/auto-spare.ts';
import { startDismissals } from '../protocol/lifecycle/leave.ts';
import type { Guid } from '../protocol/ports.ts';
import type { Caller } from './control-server.ts';
import type { Holding } from './holding.ts';

export class Operations {
  private readonly site: Site;
  private readonly turns = new Turns();
  /** The latest reason why each member got no spare, so that each is logged once. */
  private readonly complaints = new Map<Guid, string>();

  /** Also starts what goes on by itself: spares for faulted members, and the end of interrupted changes. */
  constructor(private readonly holding: Holding) {
    const { tenure, parts, rescan } = holding;
    this.site = { tenure, helper: parts.helper, specs: rescan.specs, holding };
    closeDisksThatLeave(tenure);
    startDismissals(tenure);
    const terms = spareTerms({ ...this.site, note: (sentence) => parts.log.info(sentence) }, {}, 'listed devices');
    startAutoSpare(tenure, terms, (event) => void this.logSpare(event));
  }

  run(operation: Operation, { signal, progress }: Caller): Promise<Outcome> {
    const { log } = this.holding.parts;
    return this.turns.take(async () => {
      if (signal.aborted) throw new MmpError('cancelled', 'cancelled');
      this.holding.assertWritable();
      try {
        const outcome = await perform(this.site, operation, { signal, onProgress: progress });
        log.info(`${describe(operation)}${changesOf(outcome)}`);
        return outcome;
      } catch (error) {
        log.warn(`${describe(operation)} failed: ${messageOf(error)}`);
        throw error;
      }
    });
  }

  private async logSpare(event: SpareEvent): Promise<void> {
    const { site, holding, complaints } = this;
    const { log } = holding.parts;
    if (event.kind === 'freed') return log.info(`the spare ${event.spare.path} was left half taken, and is idle again`);
    const { member } = event;
    if (event.kind === 'unavailable') {
      const problem = event.problem.replaceAll(/[\d.]+ s ago/g, 'just now');
      if (complaints.get(member.guid) !== problem) log.warn(`no spare for ${shownPath(site, member)}: ${problem}`);
      return void complaints.set(member.guid, problem);
    }
    complaints.delete(member.guid);
    // The gatekeeper logs a gate that fails to follow.
    await Promise.allSettled([holding.keeper.followMembers()]);
    const standIn = findMember(site.tenure.config, event.spare.guid);
    if (!standIn) return;
    log.warn(`the spare ${standInAdvice(site, member, standIn)}`);
  }
}

function describe(operation: Operation): string {
  if (operation.kind === 'set') return `set ${operation.property}=${operation.value}`;
  const names = 'members' in operation ? operation.members : 'member' in operation ? [operation.member] : [];
  return [operation.kind, ...names].join(' ');
}

function changesOf({ joined, left }: Outcome): string {
  const changes = [...joined.map(({ path }) => `${path} has joined`), ...left.map(({ path }) => `${path} has left`)];
  return `: ${changes.join(', ') || 'done'}`;
}
