// npm runs this before it packs the checkout, and when it installs from a git URL.
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

await import('./setup.mjs');

// For a git URL, npm runs a second npm in a temporary clone. Under --global that one links the clone into the global
// folder. The first then unpacks through the link and deletes the clone, which would leave nothing installed.
const { _PACOTE_NO_PREPARE_: forGitUrl, npm_config_global_prefix: prefix, npm_package_name: name } = process.env;
const installed = `${prefix}/lib/node_modules/${name}`;
const isLink = forGitUrl && lstatSync(installed, { throwIfNoEntry: false })?.isSymbolicLink();
if (
  isLink &&
  existsSync(installed) &&
  realpathSync(installed) === realpathSync(fileURLToPath(new URL('..', import.meta.url)))
) {
  unlinkSync(installed);
  mkdirSync(installed);
}
