// Fits a message into what Pacemaker keeps of it. A message's first sentence is the cause, and its last the remedy.
import { printable } from '../base/text.ts';

/** Pacemaker cuts an exit reason here, even in the middle of a character. */
export const MAX_REASON_BYTES = 128;

/** A longer last sentence would leave too little of the cause. */
const MAX_REMEDY_BYTES = 80;
const CUT = '...';

/** From the least loss to the greatest. */
const SHORTENINGS: readonly ((text: string) => string)[] = [
  // crm_mon names the resource and the action anyway.
  (text) => text.replace(/^cannot \w+ \S+: /, ''),
  (text) => text.replace(/(?<=^|\s)\/(?:[^\s/]+\/){2,}(?=\S)/g, `${CUT}/`),
  (text) => text.replace(/ \([^()]*\)/g, ''),
  (text) => text.replace(/, last heartbeat [^,]*? ago/, ''),
  // The owners of a shared pool.
  (text) => text.replace(/^(in use by [^\s,]+)(?:, [^\s,]+)+(?=, and |\. )/, '$1 and others'),
];

/** One line that Pacemaker keeps whole. */
export function exitReason(message: string): string {
  let line = printable(message.replace(/\s+/g, ' ').trim());
  for (const shorten of SHORTENINGS) if (!fits(line)) line = shorten(line);
  if (fits(line)) return line;

  const sentences = line.split(/(?<=\.) (?=[A-Z/.])/);
  const last = sentences.at(-1) ?? '';
  const remedy = sentences.length > 1 && fits(last, MAX_REMEDY_BYTES) ? ` ${last}` : '';
  const cause = [...line.slice(0, line.length - remedy.length)].slice(0, MAX_REASON_BYTES);
  while (!fits(cause.join('') + CUT + remedy)) cause.pop();
  return cause.join('').replace(/[ .]+$/, '') + CUT + remedy;
}

function fits(text: string, bytes = MAX_REASON_BYTES): boolean {
  return Buffer.byteLength(text) <= bytes;
}
