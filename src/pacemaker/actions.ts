// What the controller and its clients change in the cluster. Values go as --flag=VALUE, so none can pass for a flag.
import { runTool, type ToolOptions } from '../linux/run-tool.ts';

const FENCE_TIMEOUT_S = 120;
const MAX_VALUE_CHARS = 32_000;
const NO_SUCH_OBJECT = 105;

/** A transient attribute: it goes when the node leaves. `undefined` removes it. */
export async function setAttribute(
  node: string,
  name: string,
  value: string | undefined,
  options?: ToolOptions,
): Promise<void> {
  const change = value === undefined ? '--delete' : `--update=${attributeValue(value)}`;
  await runTool('attrd_updater', [`--node=${node}`, `--name=${name}`, change], options);
}

/** An attribute that outlasts reboots. `undefined` removes it. */
export async function setPermanentAttribute(node: string, name: string, value: string | undefined): Promise<void> {
  const change = value === undefined ? '--delete' : `--update=${attributeValue(value)}`;
  const args = ['--lifetime=forever', `--node=${node}`, `--name=${name}`, change];
  await runTool('crm_attribute', args, { accept: value === undefined ? [NO_SUCH_OBJECT] : [] });
}

/** What Pacemaker stores unchanged. Its tools refuse anything but ASCII in the C locale, and mangle XML's signs. */
export function attributeValue(text: string): string {
  return text.replace(/[^ -~]|[<>&"'\\]/gu, '?').slice(0, MAX_VALUE_CHARS);
}

export async function fenceNode(node: string, action: 'reboot' | 'off', signal?: AbortSignal): Promise<void> {
  const args = [`--${action === 'off' ? 'fence' : 'reboot'}=${node}`, '--tag=mmp', `--timeout=${FENCE_TIMEOUT_S}`];
  await runTool('stonith_admin', args, { timeoutMs: 1500 * FENCE_TIMEOUT_S, signal });
}

/** Lifts the ban that a failed start has put on a node. */
export async function forgetFailedStart(resource: string, node: string): Promise<void> {
  const args = ['--cleanup', `--resource=${resource}`, `--node=${node}`, '--operation=start', '--interval=0'];
  await runTool('crm_resource', args, { timeoutMs: 60_000 });
}

export async function localNodeName(options?: ToolOptions): Promise<string> {
  return (await runTool('crm_node', ['--name'], options)).stdout.trim();
}
