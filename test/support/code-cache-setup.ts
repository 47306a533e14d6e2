// Gives code-cache.cjs and the product's own code cache a folder for the length of one run.
import { Scope } from './scope.ts';

export default function setup(): () => Promise<void> {
  const scope = new Scope();
  process.env.MMP_CACHE_DIR = scope.folder;
  return () => scope.dispose();
}
