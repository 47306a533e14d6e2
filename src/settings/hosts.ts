import { invalid, MAX_NAME_BYTES } from '../base/values.ts';
import { MAX_HOSTS, MAX_OWNERS } from '../protocol/config.ts';

/** Names of nodes, with commas or blanks between them. Undefined for an empty text, which allows every node. */
export function parseHosts(name: string, text: string): string[] | undefined {
  if (text.trim() === '') return undefined;
  const hosts = [...new Set(text.split(/[\s,]+/).filter(Boolean))];
  const bad = hosts.find((host) => !isNodeName(host));
  if (bad !== undefined || hosts.length === 0) {
    throw invalid(name, `whole node names of up to ${MAX_NAME_BYTES} bytes, with commas between them`, bad ?? text);
  }
  if (hosts.length > MAX_HOSTS) throw invalid(name, `at most ${MAX_HOSTS} node names`, text);
  if (hosts.length === 1 && /^(none|any|all)$/i.test(hosts.join())) {
    throw invalid(name, 'a list of node names, or empty to allow every node', text);
  }
  return hosts;
}

export function parseNode(name: string, text: string): string {
  if (isNodeName(text.trim())) return text.trim();
  throw invalid(name, `a node's name of up to ${MAX_NAME_BYTES} bytes`, text);
}

export function parseOwners(name: string, text: string): number {
  const owners = /^\d{1,3}$/.test(text.trim()) ? Number(text) : NaN;
  if (owners >= 1 && owners <= MAX_OWNERS) return owners;
  throw invalid(name, `a whole number from 1 to ${MAX_OWNERS}`, text);
}

function isNodeName(text: string): boolean {
  return /^\w[\w.:-]*$/.test(text) && text.length <= MAX_NAME_BYTES;
}
