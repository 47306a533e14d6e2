// The rules that keep udev from assembling LVM and md on a gate. The .deb has them, and install-agents copies them.
import { existsSync, lstatSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { packageFile } from '../linux/paths.ts';

const NAME = '61-ocf-mmp.rules';
const LOCAL_COPY = `/etc/udev/rules.d/${NAME}`;
const FIRST_LINE = '# udev rules for the gates of ocf-mmp.';
const LAST_LABEL = 'LABEL="mmp_end"';
const FOLDERS = ['/etc', '/run', '/usr/local/lib', '/usr/lib', '/lib'].map((root) => `${root}/udev/rules.d`);

export const UDEV_RULES = `packaging/files/${NAME}`;

/** udev reads only the first file of that name, so an empty one or a link to /dev/null turns the rules off. */
export function lacksUdevRules(): boolean {
  const path = FOLDERS.map((folder) => `${folder}/${NAME}`).find((each) => existsSync(each));
  return existsSync('/run/udev/control') && (path === undefined || !readFileSync(path, 'utf8').includes(LAST_LABEL));
}

/** A copy, because udev starts before the file system that a link would lead to may be mounted. */
export function installUdevRules(): void {
  if (managesCopy()) writeFileSync(LOCAL_COPY, readFileSync(packageFile(UDEV_RULES)), { mode: 0o644 });
}

export function removeUdevRules(): void {
  if (managesCopy()) rmSync(LOCAL_COPY, { force: true });
}

/** The .deb's code comes without the file, which dpkg has put in its place. An administrator's own file is left alone. */
function managesCopy(): boolean {
  if (!existsSync(packageFile(UDEV_RULES)) || !existsSync(dirname(LOCAL_COPY))) return false;
  const present = lstatSync(LOCAL_COPY, { throwIfNoEntry: false });
  return !present || (present.isFile() && readFileSync(LOCAL_COPY, 'utf8').startsWith(FIRST_LINE));
}
