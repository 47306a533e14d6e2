import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { expect, onTestFinished, test, vi } from 'vitest';
import { runSystemTool, runTool } from '../../src/linux/run-tool.ts';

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

function folder(): string {
  const path = mkdtempSync(`${tmpdir()}/mmp-tool-`);
  onTestFinished(() => rmSync(path, { recursive: true }));
  return path;
}

test("the caller's PATH comes first for a cluster tool, and last for a system tool", async () => {
  const bin = folder();
  writeFileSync(`${bin}/uname`, '#!/bin/sh\necho impostor\n', { mode: 0o755 });
  vi.stubEnv('PATH', bin);
  onTestFinished(() => void vi.unstubAllEnvs());
  expect((await runTool('uname', [])).stdout).toBe('impostor\n');
  expect(await runSystemTool('uname', [])).toBe('Linux');
});

test('a tool whose output stays open after the kill is not waited for', async () => {
  const pidFile = `${folder()}/pid`;
  writeFileSync(pidFile, '');
  const cancel = new AbortController();
  const result = runTool('sh', ['-c', 'sleep 600 & echo $! > "$0"; wait', pidFile], { signal: cancel.signal });
  await expect.poll(() => readFileSync(pidFile, 'utf8'), { timeout: 10_000 }).toMatch(/\n/);
  const pid = Number(readFileSync(pidFile, 'utf8'));
  onTestFinished(() => void process.kill(pid));
  cancel.abort();
  await expect(result).rejects.toMatchObject({ failure: 'cancelled' });
});
