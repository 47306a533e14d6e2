// Owns what a test bed makes, and removes it, newest first. Every bed takes a Scope as its first argument.
//   in a test:    const scope = testScope();                  (test-scope.ts)
//   in a script:  await withScope(async (scope) => { ... });
import { mkdtempSync, rmSync } from 'node:fs';

export class Scope {
  #cleanups = [];
  #unblockers = [];
  #folder;
  #names = 0;

  /** A scratch folder. By default it is in /var/tmp, because /tmp is often a tmpfs, which has no direct I/O. */
  get folder() {
    return (this.#folder ??= mkdtempSync(`${process.env.MMP_TEST_DIR ?? '/var/tmp'}/mmp-test-`));
  }

  /** A path in the scratch folder that nothing else has. */
  path(stem, ending = '') {
    return `${this.folder}/${stem}${this.#names++}${ending}`;
  }

  defer(cleanup) {
    this.#cleanups.push(cleanup);
  }

  /** For a step that has to precede every clean-up, such as releasing a hung disk. */
  deferFirst(unblocker) {
    this.#unblockers.push(unblocker);
  }

  async unblock() {
    await Promise.all(this.#unblockers.splice(0).map((unblocker) => unblocker()));
  }

  /** Runs every clean-up, even after one has failed. */
  async dispose() {
    const removeFolder = () => this.#folder && rmSync(this.#folder, { recursive: true, force: true });
    const errors = [];
    for (const step of [() => this.unblock(), ...this.#cleanups.splice(0).reverse(), removeFolder]) {
      try {
        await step();
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw new AggregateError(errors, `clean-up failed: ${errors.join('; ')}`);
  }
}

export async function withScope(work) {
  const scope = new Scope();
  try {
    return await work(scope);
  } finally {
    await scope.dispose();
  }
}
