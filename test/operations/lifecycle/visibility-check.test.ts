// The question about a new disk, where Pacemaker fails. test/cluster/controller.test.ts has the answers.
import { readFileSync } from 'node:fs';
import { afterEach, expect, test, vi } from 'vitest';
import { confirmSeenByAll } from '../../../src/operations/lifecycle/visibility-check.ts';
import { fakeTools } from '../../support/fake-tools.ts';
import { eventually } from '../../support/node.ts';
import { testScope } from '../../support/test-scope.ts';

const request = { pool: 'tank', resource: { id: 'tank', node: 'n1' }, disks: [{ path: '/dev/new', guid: '7' }] };

afterEach(() => void vi.unstubAllEnvs());

test('a cluster that cannot be read is a no, and it is not the caller that reads it', async () => {
  const scope = testScope();
  const reader = scope.path('reader');
  clusterWith(scope, `echo $PPID >${reader}; echo not connected >&2; exit 102`);
  await expect(confirmSeenByAll(request)).rejects.toThrow(/cannot be asked.*102: not connected.*--skip-cluster-check/);
  expect(Number(readFileSync(reader, 'utf8'))).not.toBe(process.pid);
});

test('a question that is cancelled is taken back', async () => {
  const tools = clusterWith(testScope(), 'exec sleep 100');
  const cancel = new AbortController();
  const asking = confirmSeenByAll(request, cancel.signal);
  await eventually(() => tools.calls().some((call) => call.startsWith('cibadmin')));
  cancel.abort();
  await expect(asking).rejects.toMatchObject({ failure: 'cancelled' });
  expect(tools.calls().at(-1)).toBe('attrd_updater --node=n1 --name=mmp-ask-tank --delete');
});

function clusterWith(scope, cibadmin) {
  const tools = fakeTools(scope, { attrd_updater: '', cibadmin });
  vi.stubEnv('PATH', `${tools.folder}:${process.env.PATH}`);
  return tools;
}
