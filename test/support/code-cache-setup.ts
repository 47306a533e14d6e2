// Gives code-cache.cjs a folder for the length of one run.
import { Scope } from './scope.ts';

export default function setup(): () => Promise<void> {
  const scope = new Scope();
  process.env.MMP_TEST_CODE_CACHE = scope.folder;
  return () => scope.dispose();
}
