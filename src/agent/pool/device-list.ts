import { invalid } from '../../values.ts';

// A path is made of quoted text, glob braces, and characters that do not separate. The comma in `sd{a,b}` stays.
const PATH = /(?:"[^"]*"|'[^']*'|\{[^{}\s]*\}|[^\s,"'])+/g;
const QUOTED = /"([^"]*)"|'([^']*)'/g;

/** Paths with blanks, commas or line breaks between them. */
export function parseDeviceList(name: string, text: string): readonly string[] {
  if (/["']/.test(text.replace(PATH, ''))) throw invalid(name, 'a list in which every quote is closed', text);
  const paths = (text.match(PATH) ?? []).map((path) => path.replace(QUOTED, '$1$2'));
  // Pacemaker's working directory is no place that a relative path could mean.
  const relative = paths.find((path) => !path.startsWith('/'));
  if (paths.length === 0 || relative !== undefined) throw invalid(name, 'a list of absolute paths', relative ?? text);
  return [...new Set(paths)];
}
