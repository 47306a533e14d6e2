export interface Clock {
  /** CLOCK_BOOTTIME: it never steps, and it counts the time spent suspended. */
  nowMs(): number;
  /** For display only. */
  wallMs(): number;
  /** Calls back once, no earlier than `timeMs`. Returns a function that cancels. */
  at(timeMs: number, callback: () => void): () => void;
}
