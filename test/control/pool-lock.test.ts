import { existsSync, mkdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { poolBed } from '../agent/pool/bed.ts';

test('an export removes the folder that a killed holder had only renamed', async (context) => {
  const { a, onA } = await poolBed(context);
  await onA('start');
  mkdirSync(`${a.runDir}/.gone-1/gate`, { recursive: true });
  expect(await onA('stop')).toMatchObject({ code: 0 });
  expect(existsSync(`${a.runDir}/.gone-1`)).toBe(false);
});
