// What each failmode means: for the state machine, and for the helper when it has to act alone.
import type { Failmode } from '../../base/values.ts';
import type { GateKind } from '../../control/messages.ts';
import type { ClosedPosition, Policy } from '../wire.ts';
import type { GateState, GateTunables } from './types.ts';

/** Of the interval between a lease's end and the next claim. The rest is for the escalation. */
const GRACE_SHARE = 0.75;

/** Only the dm gate and no gate at all can outlast a lapsed lease. */
export function canResume(kind: GateKind): boolean {
  return kind !== 'fs';
}

/** Whether I/O stays held after a loss, until an operator acts. */
export function waitsForOperator(failmode: Failmode | undefined): boolean {
  return failmode === 'wait';
}

/** Whether the held I/O of one member is never made to fail. */
export function holdsForEver({ tunables }: GateState): boolean {
  return waitsForOperator(tunables.failmode) || tunables.suspendTimeoutMs === 0;
}

export function canHonour(kind: GateKind, { failmode }: Pick<GateTunables, 'failmode'>): boolean {
  return !waitsForOperator(failmode) || canResume(kind);
}

export function mayPanic({ tunables }: GateState): boolean {
  return tunables.failmode === 'panic' || tunables.onGateFailure === 'panic';
}

/** Nothing may end the node for an import that can still fail. */
export function policyOf(state: GateState): Policy {
  const { facts, tunables, confirmed, marginMs } = state;
  const failmode = confirmed ? tunables.failmode : 'continue';
  const stuckPanics = confirmed && tunables.onGateFailure === 'panic';
  return {
    pool: facts.pool,
    panicScope: confirmed && mayPanic(state) ? facts.panicScope : 'nothing',
    lossFailsWrites: failmode === 'continue' && facts.kind === 'dm',
    lossPanics: failmode === 'panic' && state.phase.kind !== 'removing',
    stuckPanics,
    // Without a gate, a reset or a panic is all that can stop the writes. Whoever asks for one gets it.
    neverSeals: facts.kind === 'none' && (stuckPanics || (confirmed && facts.hasWatchdog)),
    graceMs: marginMs * GRACE_SHARE,
    // A holder that is awake applies the failmode itself, and gets an interval's lead.
    patienceMs: tunables.suspendTimeoutMs ? tunables.suspendTimeoutMs + tunables.intervalMs : 0,
  };
}

/** Where the gate belongs, in a state in which it is not open. */
export function closedPosition(state: GateState): ClosedPosition {
  if (state.phase.kind === 'removing') return 'gone';
  const isLost = state.phase.kind === 'failed' && state.confirmed;
  return isLost && policyOf(state).lossFailsWrites ? 'fail-writes' : 'hold';
}
