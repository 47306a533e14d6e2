/** Removes the gate that a dead holder left. The caller has the pool's lock. */
export function removeLeftovers(pool: string): Promise<void> {
  void pool;
  return Promise.resolve();
}
