// The node attributes of ocf-mmp. Rules in users' clusters depend on these names.

/** 1 or 0: whether the node could import the pool. */
export const readyAttribute = (pool: string): string => `mmp-ready-${pool}`;
/** The text of the node's alarm about the pool. */
export const alarmAttribute = (pool: string): string => `mmp-alarm-${pool}`;
/** The open id under which the node holds the pool behind Pacemaker's back. */
export const strayAttribute = (pool: string): string => `mmp-stray-${pool}`;
/** A holder's question whether the nodes see some disks, and each node's answer. */
export const askAttribute = (pool: string): string => `mmp-ask-${pool}`;
export const seenAttribute = (pool: string): string => `mmp-seen-${pool}`;
/** Permanent: how often controllers have had the node fenced since it last behaved. */
export const FENCE_COUNT_ATTRIBUTE = 'mmp-fence-count';

/** Whether a node's controller sets this attribute, and so also removes it. */
export function isControllers(name: string): boolean {
  return /^mmp-(ready|alarm|stray|seen)-/.test(name);
}

export function isReady(name: string): boolean {
  return name.startsWith(readyAttribute(''));
}

export function isAlarm(name: string): boolean {
  return name.startsWith(alarmAttribute(''));
}
