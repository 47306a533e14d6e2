export interface Finding {
  /** A name for scripts. It does not change. */
  readonly check: string;
  /** `error`: data is at risk, or a failover will not work. */
  readonly severity: 'error' | 'warning';
  readonly pool?: string;
  readonly message: string;
  readonly fix: string;
  /** What carries the fix out, where that needs no choice. */
  readonly commands?: readonly string[];
}
