// What both packages say about themselves.
import { description, name, version } from '../package.json';

export interface Release {
  readonly name: string;
  /** In both formats, a tilde sorts before the version without it. */
  readonly version: string;
  /** Counts the packages of one version. */
  readonly revision: string;
  readonly summary: string;
  readonly description: string;
  readonly maintainer: string;
  readonly date: Date;
}

export function releaseOf(revision: string): Release {
  if (!/^[A-Za-z0-9.+~]+$/.test(revision)) {
    throw new Error(`--revision takes letters, digits, ".", "+" and "~", but it is "${revision}".`);
  }
  const { DEBFULLNAME = `${name} maintainers`, DEBEMAIL = 'root@localhost', SOURCE_DATE_EPOCH } = process.env;
  return {
    name,
    version: version.replace('-', '~'),
    revision,
    summary: description,
    description:
      'Keeps two machines from writing to one shared disk, by heartbeats on the disk\n' +
      'itself. It needs Node.js 20.5 or later, from any source.',
    maintainer: `${DEBFULLNAME} <${DEBEMAIL}>`,
    date: SOURCE_DATE_EPOCH ? new Date(1000 * Number(SOURCE_DATE_EPOCH)) : new Date(),
  };
}
