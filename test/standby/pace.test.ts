import { expect, test } from 'vitest';
import { Pace, SLOWEST_POLL_MS } from '../../src/standby/pace.ts';
import { MAX_RECORD_AGE_MS } from '../../src/standby/record.ts';

test.each([0, 400, 900, 1600])('reads little more than once a beat, and soon after it, from phase %i', (phaseMs) => {
  const [pace, intervalMs, beats] = [new Pace(), 1667, 300];
  const lagsMs = [];
  let reads = 0;
  for (let nowMs = phaseMs, seen = -1; seen < beats; reads++) {
    const beat = Math.floor(nowMs / intervalMs);
    if (beat > seen && beat > 20) lagsMs.push(nowMs % intervalMs);
    nowMs += pace.gapMs(beat > seen, intervalMs);
    seen = beat;
  }
  expect(reads / beats).toBeLessThan(1.4);
  expect(Math.max(...lagsMs)).toBeLessThanOrEqual(250);
});

test('keeps the record fresh, whatever the interval and however long the silence', () => {
  const pace = new Pace();
  const gapsMs = [true, ...Array(2000).fill(false)].map((sawBeat) => pace.gapMs(sawBeat, 600_000));
  expect(Math.max(...gapsMs)).toBe(SLOWEST_POLL_MS);
  expect(SLOWEST_POLL_MS).toBeLessThan(MAX_RECORD_AGE_MS / 2);
});
