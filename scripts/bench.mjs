// Measures speed and size against their targets and the peers. See docs/performance.md.
import { runTypeScript } from './run-typescript.mjs';

await runTypeScript('bench/main.ts');
