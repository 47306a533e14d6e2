import type { Random } from '../../src/protocol/ports.ts';

/** sfc32. Every choice in a history comes from one of these, so that its seed replays it. */
export class SeededRandom implements Random {
  private a = 0x9e3779b9 | 0;
  private b: number;
  private c: number;
  private counter = 1;

  constructor(seed: number) {
    this.b = Math.floor(seed / 2 ** 32) | 0;
    this.c = seed | 0;
    for (let round = 0; round < 15; round++) this.fraction();
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    const result = (((this.a + this.b) | 0) + this.counter++) | 0;
    this.a = this.b ^ (this.b >>> 9);
    this.b = (this.c + (this.c << 3)) | 0;
    this.c = (((this.c << 21) | (this.c >>> 11)) + result) | 0;
    return (result >>> 0) / 2 ** 32;
  }

  below(bound: number): number {
    return Math.floor(this.fraction() * bound);
  }

  between(low: number, high: number): number {
    return low + this.fraction() * (high - low);
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)] as T;
  }

  guid(): string {
    const quarter = () => (0x1000 + this.below(0xf000)).toString(16);
    return [quarter(), quarter(), quarter(), quarter()].join('');
  }
}
