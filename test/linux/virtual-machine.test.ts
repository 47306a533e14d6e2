import { expect, test } from 'vitest';
import { showsBareMetal } from '../../src/linux/virtual-machine.ts';

test.for([
  ['x86 hardware', 'processor\t: 0\nflags\t\t: fpu vmx sse\nvmx flags\t: ept\n', true],
  ['an x86 guest', 'processor\t: 0\nflags\t\t: fpu hypervisor sse\n', false],
  ['flags that are cut short', 'processor\t: 0\nflags\t\t: fpu', false],
  ['arm64', 'processor\t: 0\nFeatures\t: fp asimd\n', false],
])('%s', ([, cpuInfo, expected]) => {
  expect(showsBareMetal(cpuInfo)).toBe(expected);
});
