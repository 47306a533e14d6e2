// Builds the .deb and the .rpm. See docs/install.md.
import { runTypeScript } from './run-typescript.mjs';

await runTypeScript('packaging/main.ts');
