// What every way of installing has to show. The sandbox is node-a, and also node-b, which has a run folder of its own.
import { expect } from 'vitest';

const ON_B = 'MMP_RUN_DIR=/run/node-b MMP_NODE_NAME=node-b';
/** Whoever takes over waits for four of the dead owner's intervals. */
const ON_A = 'MMP_NODE_NAME=node-a OCF_RESKEY_heartbeat_interval=500ms';

/** The pool `tank` exists, and is exported before and after. */
export async function expectTakeover(box) {
  expect(await box.agent('start', ON_A)).toMatchObject({ exitCode: 0 });
  const refused = await box.run(`${ON_B} mmpctl import tank -d ${box.disk} --gate none`);
  expect(refused).toMatchObject({ exitCode: 16, stderr: expect.stringContaining('in use by node-a') });

  const { pid, helperPid } = await box.status();
  expect(await box.sh(`readlink /proc/${helperPid}/exe`)).toMatch(/^\/(usr|srv)\/.*\/ocf-mmp\/native\//);
  await box.sh(`kill -KILL ${pid} ${helperPid}`);
  expect(await box.agent('start', ON_B)).toMatchObject({ exitCode: 0 });
  const taken = JSON.parse(await box.sh(`${ON_B} mmpctl status tank --json`));
  expect(taken).toMatchObject({ state: 'online', node: 'node-b', unclean: true, previousOwner: { node: 'node-a' } });

  expect(await box.agent('monitor', ON_A)).toMatchObject({ exitCode: 1 });
  for (const node of [ON_A, ON_B]) expect(await box.agent('stop', node)).toMatchObject({ exitCode: 0 });
}
