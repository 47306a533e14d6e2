import { afterEach, expect, test, vi } from 'vitest';
import { BootClock } from '../../src/linux/boot-clock.ts';

afterEach(() => void vi.useRealTimers());

function machine() {
  const time = { monotonic: 1000, asleep: 0, wallStep: 0, uptimeLag: 0 };
  const clock = new BootClock({
    monotonicMs: () => time.monotonic,
    wallMs: () => 1e12 + time.monotonic + time.asleep + time.wallStep,
    uptimeMs: () => Math.floor((time.monotonic + time.asleep - time.uptimeLag) / 10) * 10,
  });
  return { time, clock };
}

test('counts a suspend at once, is never ahead, and ignores a step of the wall clock', () => {
  const { time, clock } = machine();
  expect(clock.nowMs()).toBe(1000);
  time.asleep = 60_007;
  expect(clock.nowMs()).toBe(61_000);
  for (time.wallStep of [-3_600_000, 3_600_000]) expect(clock.nowMs()).toBe(61_000);
});

test('finds a suspend that the wall clock hides', () => {
  const { time, clock } = machine();
  clock.nowMs();
  Object.assign(time, { asleep: 60_000, wallStep: -60_000, monotonic: 7000 });
  expect(clock.nowMs()).toBe(67_000);
});

test('a timer fires soon after a suspend has passed its time, and not before', () => {
  vi.useFakeTimers();
  const { time, clock } = machine();
  const fired = vi.fn();
  clock.at(50_000, fired);
  vi.advanceTimersByTime(100_000);
  expect(fired).not.toHaveBeenCalled();
  time.asleep = 60_000;
  vi.advanceTimersByTime(2000);
  expect(fired).toHaveBeenCalledOnce();
});

test("takes the helper's offset where /proc/uptime lags, and refuses one that runs ahead", () => {
  const { time, clock } = machine();
  Object.assign(time, { monotonic: 100_000, asleep: 5003, uptimeLag: 90_000 });
  clock.calibrate(105_003, 100_000);
  expect(clock.nowMs()).toBe(105_003);
  const faked = machine();
  faked.time.uptimeLag = -60_000;
  expect(() => faked.clock.calibrate(1000, 1000)).toThrow(/no deadline could be trusted/);
});
