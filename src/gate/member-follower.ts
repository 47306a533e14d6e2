// Keeps the data devices those of the members, for as long as the gate is open. What comes at other times waits.
import type { Logger } from 'pino';
import { Turns } from '../base/concurrency.ts';
import { messageOf } from '../base/errors.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { OwnershipEvent } from '../protocol/ownership-events.ts';
import type { DataDevices } from './data-devices.ts';
import type { GatedData } from './gated-data.ts';
import type { MemberLeases } from './member-leases.ts';

export type MemberEvent = Extract<OwnershipEvent, { kind: 'members' | 'reserved' | 'alienated' }>;

export interface FollowerParts {
  readonly ownership: Ownership;
  readonly data: GatedData;
  readonly devices: DataDevices;
  readonly leases: MemberLeases;
  /** Of whatever changes the data devices. */
  readonly turns: Turns;
  readonly mayFollow: () => boolean;
  readonly log: Logger;
}

export class MemberFollower {
  /** Changes that came while the gate could not follow. It may have been opening on the old members. */
  private readonly missed = new Map<string, MemberEvent>();
  private readonly changes = new Turns();

  constructor(private readonly parts: FollowerParts) {}

  /** Rejects, and removes no data device, if one that has to go is in use. */
  follow(cause: MemberEvent = { kind: 'members' }): Promise<void> {
    const { ownership, data, devices, leases, turns, mayFollow } = this.parts;
    const settle = (): void => {
      devices.publish();
      const objection = mayFollow() && data.objectionToCuts(leases.cutMembers());
      if (objection) ownership.fault(objection);
    };
    return this.changes.take(async () => {
      await data.locate();
      await turns.take(async () => {
        if (mayFollow()) await devices.follow(data.members()).finally(settle);
        if (!mayFollow()) this.missed.set(cause.kind === 'alienated' ? cause.guid : 'members', cause);
      });
    });
  }

  /** The same without waiting. */
  notify(event: MemberEvent): void {
    const { ownership, log } = this.parts;
    this.follow(event).catch((error) => {
      if (event.kind !== 'alienated') log.error(`the gate failed to follow the members: ${messageOf(error)}`);
      else ownership.fault(`${event.path} now belongs to another pool, and its data cannot go: ${messageOf(error)}`);
    });
  }

  catchUp(): void {
    const events = [...this.missed.values()];
    this.missed.clear();
    for (const event of events) this.notify(event);
  }
}
