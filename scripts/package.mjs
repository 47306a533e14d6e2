// Builds the .deb. See docs/install.md.
import { runTypeScript } from './run-typescript.mjs';

await runTypeScript('packaging/main.ts');
