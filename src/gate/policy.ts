// What the helper is to do by itself, worked out from the pool's settings.
import type { GateKind, GuardSettings } from './guard-types.ts';
import type { PanicScope, Policy } from './wire.ts';

/** Of the interval between a lease's end and the next claim. The rest is for the escalation. */
const GRACE_SHARE = 0.75;

export function mayPanic({ failmode, onGateFailure }: GuardSettings): boolean {
  return failmode === 'panic' || onGateFailure === 'panic';
}

export function policyFor(settings: GuardSettings, kind: GateKind, panicScope: PanicScope, marginMs: number): Policy {
  const { pool, failmode, intervalMs, suspendTimeoutMs, watchdog } = settings;
  const stuckPanics = settings.onGateFailure === 'panic';
  return {
    pool,
    panicScope: mayPanic(settings) ? panicScope : 'nothing',
    lossFailsWrites: failmode === 'continue' && kind === 'dm',
    lossPanics: failmode === 'panic',
    stuckPanics,
    // Without a gate, a reset or a panic is all that can stop the writes. Whoever asks for one gets it.
    neverSeals: kind === 'none' && (stuckPanics || watchdog !== undefined),
    graceMs: marginMs * GRACE_SHARE,
    // A holder that is awake applies the failmode itself, and gets an interval's lead.
    patienceMs: suspendTimeoutMs ? suspendTimeoutMs + intervalMs : 0,
  };
}
