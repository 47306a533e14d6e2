import { expect } from 'vitest';
import { agentOn } from '../../support/agent.ts';
import { fakeTools } from '../../support/fake-tools.ts';
import { makeImage } from '../../support/loop.ts';
import { makeNodes } from '../../support/node.ts';
import { testScope } from '../../support/test-scope.ts';

/** The pool `tank` on images, and two nodes with a resource for it. `managed` makes a call one of the cluster's. */
export async function poolBed(context, { disks = 1, interval = '3s' } = {}) {
  const scope = testScope(context);
  const images = Array.from({ length: disks }, () => makeImage(scope, { sizeMiB: 4 }));
  const [a, b] = makeNodes(scope, 2);
  await a.ok('create', 'tank', '--interval', '10s', ...(disks > 1 ? ['mirror'] : []), ...images);
  const params = { pool: 'tank', devices: images.join(' '), gate: 'none', heartbeat_interval: interval };
  const tools = fakeTools(scope, {
    crm_attribute: 'echo prod',
    cibadmin: `echo '<configuration><resources><primitive id="tank-mmp"/></resources></configuration>'`,
    crm_mon: `echo '<pacemaker-result/>'`,
    crm_resource: '',
  });
  const managed = { resource: 'tank-mmp', env: { PATH: tools.folder } };
  return { scope, images, a, b, onA: agentOn(a, params), onB: agentOn(b, params), tools, managed };
}

export const saying = (code, text) => ({ code, reason: expect.stringMatching(text) });
export const silent = (code) => ({ code, reason: undefined });
