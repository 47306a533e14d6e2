import { expect, test } from 'vitest';
import { runTool } from '../../src/pacemaker/run.ts';

test('arguments and input reach the tool untouched', async () => {
  const result = await runTool('sh', ['-c', 'printf "%s|" "$1" "$LC_ALL"; cat', 'sh', '$(id) *'], { input: 'in' });
  expect(result).toEqual({ exitCode: 0, stdout: '$(id) *|C|in' });
});

test('an exit code is a failure, with a printable complaint, unless it is accepted', async () => {
  const args = ['-c', 'printf "no\\nway\\033" >&2; exit 105'];
  await expect(runTool('sh', args)).rejects.toThrow('sh exited with 105: no way\\u{1b}');
  expect((await runTool('sh', args, { accept: [105] })).exitCode).toBe(105);
});

test.each([
  ['not-installed', 'crm_nothing', [], {}],
  ['timeout', 'sleep', ['600'], { timeoutMs: 50 }],
  ['cancelled', 'sleep', ['600'], { signal: AbortSignal.timeout(50) }],
  ['failed', 'sh', ['-c', 'kill -9 $$'], {}],
])('rejects as %s', async (failure, tool, args, options) => {
  await expect(runTool(tool, args, options)).rejects.toMatchObject({ failure, message: expect.stringContaining(tool) });
});
