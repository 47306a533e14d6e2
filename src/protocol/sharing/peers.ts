// What a change of members needs from the owners of a shared pool. They answer in their beats: see follow.ts.
import { messageOf, refusal } from '../../base/errors.ts';
import { compareVersions, findMember, type Member, membersOf, type PoolConfig, type Question } from '../config.ts';
import { onAll } from '../on-all.ts';
import type { Peers } from '../partners.ts';
import type { MmpBlock } from '../ports.ts';
import { commit } from '../reconfigure.ts';
import { turnLimitMs } from '../timing.ts';
import { someOf } from '../words.ts';
import { clearPlaces } from './clearing.ts';
import { commitAndPreempt, type Lock } from './dead-keys.ts';
import { formatPlaces } from './format-places.ts';
import { surveyPlaces } from './survey.ts';

export class SharingPeers implements Peers {
  /** Set once the pool is paused and every place has been found free. There is nobody to ask then. */
  isAlone = false;

  constructor(private readonly lock: Lock) {}

  async consult(next: PoolConfig): Promise<PoolConfig> {
    const { ownership } = this.lock;
    const before = ownership.config;
    const question = questionAbout(before, next);
    await this.format(question.joining.filter(({ guid }) => !isInUse(findMember(before, guid))));
    if (this.isAlone || question.joining.length + question.leaving.length === 0) return next;
    try {
      await this.ask(question);
    } catch (error) {
      // The owners let go of the new disks before the caller wipes them. If this fails, the next holder does it.
      await commit(ownership, withQuestion(ownership.config, undefined))
        .then(() => this.acknowledge())
        .catch(messageOf);
      throw error;
    }
    const { groups, spares, former } = next;
    return { ...withQuestion(ownership.config, undefined), groups, spares, former };
  }

  async acknowledge(): Promise<void> {
    if (!this.isAlone) await this.answers();
  }

  private async format(members: readonly Member[]): Promise<void> {
    const { ownership } = this.lock;
    const devices = members.flatMap(({ guid }) => ownership.held.get(guid) ?? []);
    if (devices.length === 0) return;
    const { places } = await surveyPlaces(ownership.world, ownership.disks, ownership.config);
    const latest = places.map((place) => place.latest);
    await onAll(devices, (device) => formatPlaces(ownership, device, latest));
  }

  private async ask(question: Question): Promise<void> {
    // A member that was away may still have the key of an owner that has lost its place since.
    const problems = await commitAndPreempt(this.lock, { edit: (config) => withQuestion(config, question) });
    if (question.joining.length > 0 && problems.length > 0) throw refusal(someOf(problems));
    const { ownership } = this.lock;
    const disks = question.joining.flatMap(({ guid }) => ownership.held.get(guid) ?? []);
    // The owners will reserve them, so the lock needs its key there too.
    await ownership.enforcement.whileClaiming(new Map(disks.map(({ guid, disk }) => [guid, disk])), async () => {});
    const objectors = (await this.answers()).filter(({ objects }) => objects).map(({ node }) => node);
    if (objectors.length === 0) return;
    const names = objectors.sort().join(', ');
    const joining = question.joining.map(({ path }) => path).join(', ');
    const leaving = question.leaving.map((guid) => findMember(ownership.config, guid)?.path).join(', ');
    const findings = [joining && `cannot use ${joining}`, leaving && `still uses the data of ${leaving}`];
    const advice = joining
      ? 'Every owner has to see a disk before it joins. Give it a path there, under the devices of its import'
      : 'Stop what uses it there';
    throw refusal(`${names} ${findings.filter(Boolean).join(', or ')}. ${advice}, and try again.`);
  }

  /** A beat of each owner in which it has applied the configuration. One that is silent loses its place. */
  private async answers(): Promise<MmpBlock[]> {
    const { config, world } = this.lock.ownership;
    const startMs = world.clock.nowMs();
    const hasApplied = ({ applied }: MmpBlock): boolean => !!applied && compareVersions(applied, config) >= 0;
    const answers: MmpBlock[] = [];
    const { live } = await clearPlaces(this.lock, {
      picks: ({ isClean, latest }) => {
        if (latest?.kind !== 'beat' || !hasApplied(latest)) return !isClean;
        answers.push(latest);
        return false;
      },
      awaits: (beat) => !hasApplied(beat) && world.clock.nowMs() < startMs + turnLimitMs(beat.intervalMs),
    });
    const deaf = live.filter((beat) => !hasApplied(beat)).map(({ node }) => node);
    if (deaf.length === 0) return [...answers, ...live];
    throw refusal(`${deaf.join(', ')} has the pool, and does not answer. See mmpctl status there, or evict it.`);
  }
}

export function withQuestion(config: PoolConfig, question: Question | undefined): PoolConfig {
  return { ...config, sharing: config.sharing && { ...config.sharing, question } };
}

function isInUse(member: Member | undefined): boolean {
  return member !== undefined && member.standing !== 'offline';
}

/** Nobody is asked about a member that has failed, or has gone back in time. */
function questionAbout(before: PoolConfig, next: PoolConfig): Question {
  const joining = membersOf(next.groups).filter(
    ({ guid, standing }) => standing === 'active' && findMember(before, guid)?.standing !== 'active',
  );
  const leaving = membersOf(before.groups).filter((member) => {
    const after = findMember(next, member.guid);
    const hasGoneBack = after?.resync?.cause === 'rollback' && after.resync !== member.resync;
    return isInUse(member) && !isInUse(after) && !hasGoneBack;
  });
  return { joining, leaving: leaving.map(({ guid }) => guid) };
}
