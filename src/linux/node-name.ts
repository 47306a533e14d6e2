import { hostname } from 'node:os';

export function nodeName(): string {
  return process.env.MMP_NODE_NAME || hostname();
}
