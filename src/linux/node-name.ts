import { hostname } from 'node:os';
import { MAX_NAME_BYTES } from '../base/values.ts';

export function nodeName(): string {
  return process.env.MMP_NODE_NAME || hostname();
}

/** "Fence NODE" has to name the node as the cluster does, which need not be its host name. Children inherit it. */
export function takeClusterName(node: string | undefined): void {
  if (node && Buffer.byteLength(node) <= MAX_NAME_BYTES) process.env.MMP_NODE_NAME ||= node;
}
