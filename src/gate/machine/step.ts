// The gate's state machine. It alone decides when the gate opens and closes, and it touches nothing.
import { leaseMs } from '../../protocol/timing.ts';
import { seconds } from '../../protocol/words.ts';
import { canResume, closedPosition, policyOf } from './failmode.ts';
import type { GateAction, GateEvent, GateFacts, GateState, GateTunables, Outage, Phase, Stall } from './types.ts';

export interface Step {
  readonly state: GateState;
  readonly actions: readonly GateAction[];
}

export function firstState(facts: GateFacts, tunables: GateTunables): GateState {
  const marginMs = tunables.intervalMs;
  return {
    facts,
    tunables,
    phase: { kind: 'idle' },
    confirmed: false,
    exporting: false,
    marginMs,
    suspensions: 0,
    wasStuck: false,
  };
}

/** When the event `timed-out` is due, if it is. */
export function timeoutAtMs({ phase, tunables }: GateState): number | undefined {
  if (!phase.outage || phase.kind === 'failed' || tunables.suspendTimeoutMs === 0) return undefined;
  return phase.outage.noticedMs + tunables.suspendTimeoutMs;
}

/** Whether writes may have passed the gate after a takeover. A disk that stalls hides its new owner too. */
export function mayHaveOverlapped({ phase, wasStuck, marginMs }: GateState, byRival: boolean, nowMs: number): boolean {
  // No node can own the pool so soon after the lease's end, unless this machine's clocks have stood still.
  const isTooSoon = phase.outage !== undefined && nowMs < phase.outage.sinceMs + marginMs;
  return wasStuck || (byRival && (letsThrough(phase) || isTooSoon));
}

export function step(state: GateState, event: GateEvent): Step {
  const { phase } = state;
  if (phase.kind === 'removed') return to(state);
  switch (event.kind) {
    case 'import':
      return phase.kind === 'idle' ? prepare(state) : to(state);
    case 'prepared':
      if (phase.kind !== 'preparing') return to(state);
      return to(enter(state, { ...phase, kind: 'opening' }), CONFIGURE, { kind: 'open', again: !!phase.outage });
    case 'opened':
      return phase.kind === 'opening' ? opened(state, event.nowMs) : to(state);
    case 'not-opened':
      if (phase.kind !== 'preparing' && phase.kind !== 'opening') return to(state);
      return postpone(state, log('warn', `the lease is back, but the gate stays closed: ${event.cause}`));
    case 'confirm':
      return confirm(state);
    case 'tune':
      return tune(state, event.tunables);
    case 'lease':
      return letsThrough(phase) ? renew(state, event.untilMs, event.nowMs) : to(state);
    case 'deadline-passed':
      return letsThrough(phase) ? to(state, suspend('its deadline passed')) : to(state);
    case 'suspended':
      return hold(state, event.outage);
    case 'resumed':
      return resume(state, event.nowMs);
    case 'timed-out':
      return expire(state);
    case 'faulted':
      return fail(state, event.reason, event.byRival);
    case 'helper-died':
      return loseHelper(state, event.cause);
    case 'not-closed':
      if (!wasToldToClose(phase)) return to(state);
      return phase.kind === 'preparing' ? postpone(state) : to(state, close(state));
    case 'stuck':
      return wasToldToClose(phase) ? escalate({ ...state, wasStuck: true }, event.stall) : to(state);
    case 'export':
      return to({ ...state, exporting: true });
    case 'export-refused':
      return carryOn({ ...state, exporting: false }, event.leased);
    case 'remove':
      return to(enter(state, { kind: 'removing' }));
    case 'removed':
      return phase.kind === 'removing' ? to(enter(state, { kind: 'removed' })) : to(state);
  }
}

function prepare(state: GateState, outage?: Outage): Step {
  return to(enter(state, { kind: 'preparing', outage }), { kind: 'prepare', again: outage !== undefined });
}

function opened(state: GateState, nowMs: number): Step {
  const { outage } = state.phase;
  const open = enter({ ...state, wasStuck: false }, { kind: 'open' });
  if (!outage) return to(open, CATCH_UP);
  return to(
    open,
    CATCH_UP,
    log('info', `resumed after ${seconds(nowMs - outage.sinceMs)}. The cause was: ${outage.cause}`),
  );
}

/** Gives an opening up. Only the first has no second try. */
function postpone(state: GateState, ...notes: GateAction[]): Step {
  const { outage } = state.phase;
  if (!outage) return abort(state);
  const held = enter(state, { kind: 'holding', outage });
  return to(held, close(held), ...notes, { kind: 'retry' });
}

function abort(state: GateState, ...notes: GateAction[]): Step {
  const aborted = enter(state, { kind: 'aborted' });
  return letsThrough(state.phase) ? to(aborted, close(aborted), ...notes) : to(aborted, ...notes);
}

/** The pool may have been lost while the importer was being told. */
function confirm(state: GateState): Step {
  const { phase } = state;
  if (state.confirmed || !wasInUse(phase)) return to(state);
  const confirmed = { ...state, confirmed: true };
  return to(confirmed, CONFIGURE, ...(phase.kind === 'failed' ? applyFailmode(confirmed, phase.reason) : []));
}

function tune(state: GateState, tunables: GateTunables): Step {
  return to({ ...state, tunables, marginMs: Math.min(state.marginMs, tunables.intervalMs) }, CONFIGURE);
}

function renew(state: GateState, untilMs: number, nowMs: number): Step {
  const extend: GateAction = { kind: 'extend', untilMs };
  const provenMs = Math.min(state.tunables.intervalMs, (untilMs - nowMs) / leaseMs(1));
  return provenMs > state.marginMs ? to({ ...state, marginMs: provenMs }, extend, CONFIGURE) : to(state, extend);
}

function hold(state: GateState, outage: Outage): Step {
  const { phase, facts } = state;
  if (phase.kind === 'failed' || phase.kind === 'removing') return to(state);
  if (!wasInUse(phase)) return abort(state);
  const held = enter(state, { kind: 'holding', outage: phase.outage ?? outage });
  if (phase.outage) return to(held, close(held));
  const verdict = canResume(facts.kind)
    ? log('warn', `suspended, the lease has lapsed: ${outage.cause}`)
    : fault(`the lease lapsed, which is final with the ${facts.kind} gate: ${outage.cause}`);
  return to({ ...held, suspensions: state.suspensions + 1 }, close(held), { kind: 'note-data' }, verdict);
}

function resume(state: GateState, nowMs: number): Step {
  const { phase } = state;
  const pardoned = phase.kind === 'failed' && phase.outage?.expired;
  if (!phase.outage || !(pardoned || phase.kind === 'holding') || !canResume(state.facts.kind)) return to(state);
  const outage = pardoned ? { ...phase.outage, noticedMs: nowMs, expired: false } : phase.outage;
  return state.exporting ? to(enter(state, { kind: 'holding', outage })) : prepare(state, outage);
}

function carryOn(state: GateState, leased: boolean): Step {
  const { phase } = state;
  if (phase.kind === 'open') return to(state, CATCH_UP);
  return phase.kind === 'holding' && leased && canResume(state.facts.kind) ? prepare(state, phase.outage) : to(state);
}

function expire(state: GateState): Step {
  const { phase, tunables } = state;
  if (!phase.outage || phase.kind === 'failed') return to(state);
  const reason = `suspended for more than ${seconds(tunables.suspendTimeoutMs)}: ${phase.outage.cause}`;
  return to(enter(state, { ...phase, outage: { ...phase.outage, expired: true } }), fault(reason));
}

function fail(state: GateState, reason: string, byRival: boolean): Step {
  const { phase } = state;
  const note = log('error', `faulted: ${reason}`);
  if (phase.kind === 'removing') return to(state, note);
  if (!wasInUse(phase)) return abort(state, note);
  const outage = phase.outage && byRival ? { ...phase.outage, expired: false } : phase.outage;
  const failed = enter(state, { kind: 'failed', reason, outage });
  return to(failed, ...(state.confirmed ? applyFailmode(failed, reason) : [close(failed)]), note);
}

function applyFailmode(state: GateState, reason: string): GateAction[] {
  const panic: GateAction[] = policyOf(state).lossPanics ? [{ kind: 'panic', reason }] : [];
  return [close(state), ...panic, { kind: 'report-fault', reason }];
}

/** A helper that dies while it is closing the gate leaves it open, so a closed gate is closed again. */
function loseHelper(state: GateState, cause: string): Step {
  const ended = fault(`the I/O helper has ended (${cause})`);
  if (letsThrough(state.phase)) return to(state, suspend(cause), ended);
  return wasToldToClose(state.phase) ? to(state, close(state), ended) : to(state, ended);
}

function escalate(state: GateState, { kind, cause }: Stall): Step {
  // That is how every stall under load looks, and it heals if nobody takes over.
  if (kind === 'draining') return to(state, log('error', `the gate has not closed in time: ${cause}`));
  const lost = fault(`the gate cannot be closed, so writes may still reach the disks: ${cause}. Fence this node`);
  // A helper that is at work panics by itself.
  if (kind !== 'unheard' || !policyOf(state).stuckPanics) return to(state, lost);
  return to(state, { kind: 'panic-now', reason: `its gate cannot be closed: ${cause}` }, lost);
}

function letsThrough({ kind }: Phase): boolean {
  return kind === 'opening' || kind === 'open';
}

function wasInUse({ kind, outage }: Phase): boolean {
  return kind === 'open' || kind === 'failed' || outage !== undefined;
}

function wasToldToClose(phase: Phase): boolean {
  return !letsThrough(phase) && (wasInUse(phase) || phase.kind === 'aborted' || phase.kind === 'removing');
}

const CONFIGURE: GateAction = { kind: 'configure' };
const CATCH_UP: GateAction = { kind: 'catch-up' };
const to = (state: GateState, ...actions: GateAction[]): Step => ({ state, actions });
const enter = (state: GateState, phase: Phase): GateState => ({ ...state, phase });
const close = (state: GateState): GateAction => ({ kind: 'close', position: closedPosition(state) });
const suspend = (cause: string): GateAction => ({ kind: 'suspend', cause: `the gate closed: ${cause}` });
const fault = (reason: string): GateAction => ({ kind: 'fault', reason });
const log = (level: 'info' | 'warn' | 'error', message: string): GateAction => ({ kind: 'log', level, message });
