// Stand-ins for cluster tools, for the answers that a real cluster does not give on demand.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';

/** `scripts` has the sh code of each tool. Put `folder` first in PATH. */
export function fakeTools(scope, scripts: Record<string, string>) {
  const folder = scope.path('tools');
  const log = `${folder}/.calls`;
  mkdirSync(folder);
  for (const [name, script] of Object.entries(scripts)) {
    writeFileSync(`${folder}/${name}`, `#!/bin/sh\necho "${name} $*" >>${log}\n${script}\n`, { mode: 0o755 });
  }
  return { folder, calls: () => (existsSync(log) ? readFileSync(log, 'utf8').trim().split('\n') : []) };
}
