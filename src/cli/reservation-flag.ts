// --reservation, as create and adopt take it.
import { printable } from '../base/text.ts';
import { parseChoice } from '../base/values.ts';
import type { ReservationChoice, Switch } from '../operations/reservations/new-pool.ts';

export interface ReservationFlag {
  readonly reservation?: string;
}

export const RESERVATION_FLAG = [
  '--reservation <on|off>',
  "have the storage refuse other nodes' writes (default for a new pool: on, if every data disk can)",
] as const;

export function wantedReservation({ reservation }: ReservationFlag): Switch | undefined {
  return reservation === undefined ? undefined : parseChoice('--reservation', reservation, ['on', 'off'] as const);
}

export function noteReservation(pool: string, { reservationReason }: ReservationChoice): void {
  if (reservationReason) console.error(printable(`${pool}: reservations are off, because ${reservationReason}.`));
}
