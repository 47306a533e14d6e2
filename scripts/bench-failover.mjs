// How much later than a bare resource one behind a pool starts after a crash. docs/controller.md has the figure.
import { runTypeScript } from './run-typescript.mjs';

await runTypeScript('test/cluster/controller-failover.ts');
