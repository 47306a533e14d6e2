import { invalid, MAX_NAME_BYTES } from '../base/values.ts';
import { MAX_HOSTS } from '../protocol/config.ts';

/** Names of nodes, with commas or blanks between them. Undefined for an empty text, which allows every node. */
export function parseHosts(name: string, text: string): string[] | undefined {
  if (text.trim() === '') return undefined;
  const hosts = [...new Set(text.split(/[\s,]+/).filter(Boolean))];
  const bad = hosts.find((host) => !/^\w[\w.:-]*$/.test(host) || host.length > MAX_NAME_BYTES);
  if (bad !== undefined || hosts.length === 0) {
    throw invalid(name, `whole node names of up to ${MAX_NAME_BYTES} bytes, with commas between them`, bad ?? text);
  }
  if (hosts.length > MAX_HOSTS) throw invalid(name, `at most ${MAX_HOSTS} node names`, text);
  if (hosts.length === 1 && /^(none|any|all)$/i.test(hosts.join())) {
    throw invalid(name, 'a list of node names, or empty to allow every node', text);
  }
  return hosts;
}
