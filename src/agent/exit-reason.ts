import { printable } from '../text.ts';

/** Pacemaker cuts an exit reason here, even in the middle of a character. */
export const MAX_REASON_BYTES = 128;

/** One line that Pacemaker keeps whole. */
export function exitReason(message: string): string {
  const line = printable(message.replace(/\s+/g, ' ').trim());
  if (fits(line)) return line;
  // crm_mon names the resource and the action anyway, so "cannot import tank: " is the first to go.
  const cause = line.replace(/^cannot \w+ \S+: /, '');
  if (fits(cause)) return cause;
  const kept = [...cause.slice(0, MAX_REASON_BYTES)];
  while (!fits(`${kept.join('')}...`)) kept.pop();
  return `${kept.join('')}...`;
}

function fits(text: string): boolean {
  return Buffer.byteLength(text) <= MAX_REASON_BYTES;
}
