// Ties a bed's life to a vitest file or `describe` block.
import { afterAll, afterEach, beforeAll } from 'vitest';
import { canOpen, hasTool } from '../loop.ts';
import { isRoot, testIf } from '../requires.ts';
import { Scope } from '../scope.ts';
import { canBoot } from '../vm.ts';
import { Bed, type BedOptions } from './bed.ts';

const needs = {
  root: isRoot,
  qemu: canBoot,
  loop: canOpen('/dev/loop-control'),
  'scripts/install-packages san': ['debootstrap', 'qemu-img', 'zstd', 'dpkg-shlibdeps'].every(hasTool),
};

// The first bed on a machine also builds the image.
const START_LIMIT_MS = 3_600_000;

export const sanTest = testIf(needs);

/** One booted bed for all the tests around this call, which get it from the function returned. A failure shows its logs. */
export function useBed<Name extends string>(
  options: BedOptions<Name>,
  prepare?: (bed: Bed<Name>) => Promise<unknown>,
): () => Bed<Name> {
  const scope = new Scope();
  let bed: Bed<Name> | undefined;
  beforeAll(async () => {
    if (!Object.values(needs).every(Boolean)) return;
    bed = await Bed.create(scope, options);
    try {
      await bed.boot();
      await prepare?.(bed);
    } catch (error) {
      console.error(await bed.logs());
      throw error;
    }
  }, START_LIMIT_MS);
  afterEach(async ({ task }) => {
    if (task.result?.state === 'fail' && bed) console.error(await bed.logs());
  });
  afterAll(() => scope.dispose());
  return () => {
    if (!bed) throw new Error('the bed has not started');
    return bed;
  };
}
