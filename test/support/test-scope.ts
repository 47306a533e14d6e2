import { afterEach, onTestFinished } from 'vitest';
import { Scope } from './scope.ts';

const owners = new Map();

// This runs before every onTestFinished, so that no clean-up of any kind meets a disk that still hangs.
afterEach(async ({ task }) => {
  for (const [scope, owner] of owners) if (owner === undefined || owner === task) await scope.unblock();
});

/** A Scope that is disposed when the running test ends. A concurrent test has to pass its context. */
export function testScope(context = undefined) {
  const scope = new Scope();
  owners.set(scope, context?.task);
  (context?.onTestFinished ?? onTestFinished)(async () => {
    owners.delete(scope);
    await scope.dispose();
  });
  return scope;
}
