// `npm run test:nodes` proves nothing unless the product's processes run on the Node.js that it names.
import { readFileSync, realpathSync } from 'node:fs';
import { expect, test } from 'vitest';
import { agentOn } from '../support/agent.ts';
import { importArgs } from '../support/node.ts';
import { poolBed } from './pool/bed.ts';

const WANTED = realpathSync(process.env.MMP_TEST_NODEJS ?? process.execPath);
const programOf = (pid) => realpathSync(`/proc/${pid}/exe`);

test('holders and the controller run on the Node.js of the tests', async (context) => {
  const { scope, images, a, onA, managed } = await poolBed(context);
  await a.ok(...importArgs(images));
  expect(programOf(a.holderPid())).toBe(WANTED);
  await a.ok('export', 'tank');

  expect(await onA('start')).toMatchObject({ code: 0 });
  expect(programOf(a.holderPid())).toBe(WANTED);

  const controller = agentOn(a, {}, 'controller');
  scope.defer(() => controller('stop', managed));
  expect(await controller('start', managed)).toMatchObject({ code: 0 });
  const { pid } = JSON.parse(readFileSync(`${a.runDir}/.controller/state.json`, 'utf8')).process;
  expect(programOf(pid)).toBe(WANTED);
});
