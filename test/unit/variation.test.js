import { expect, test } from 'vitest';
import { timeLine } from '../../dist/stats/curves.js';
import { cdfOfHistogram } from '../../dist/stats/histogram.js';
import { correlation, ksRange, relativeRange, variationByWindow } from '../../dist/stats/variation.js';

test('the relative range is the range over the mean', () => {
  expect(relativeRange([90, 100, 110])).toBeCloseTo(0.2);
});

test('a swing shows in windows shorter than it, and not in those that hold it whole', () => {
  const points = Array.from({ length: 400 }, (_, second) => [second * 1000, second % 20 < 10 ? 90 : 110]);
  const near = (value) => expect.closeTo(value, 2);
  expect(variationByWindow(points, 10_000)).toEqual({
    windows: 40,
    relativeRange: near(0.2),
    rsd: near(0.101),
    tenRunRange: near(0.2),
  });
  expect(variationByWindow(points, 20_000)).toEqual({ windows: 20, relativeRange: 0, rsd: 0, tenRunRange: 0 });
  expect(variationByWindow(points, 60_000)).toBeUndefined();
});

test('the K-S range is the widest gap between any two distributions', () => {
  const [low, middle, high] = [
    [3, 1],
    [2, 2],
    [0, 6, 2],
  ].map((counts) => ({ firstBucket: 5, counts }));
  expect([ksRange([low, low]), ksRange([low, middle]), ksRange([middle, high, low])]).toEqual([0, 0.25, 0.75]);
});

test("the correlation is Pearson's", () => {
  expect(
    correlation([
      [1, 2],
      [2, 1],
      [3, 4],
      [4, 3],
    ]),
  ).toBeCloseTo(0.6);
});

test('a distribution rises from nothing, and stays level where it is empty', () => {
  expect(cdfOfHistogram({ firstBucket: 80, counts: [3, 0, 1] }).map(([, share]) => share)).toEqual([0, 0.75, 0.75, 1]);
});

test('a line over time breaks at an outage, and nowhere else', () => {
  const points = [0, 10, 20, 21, 30, 40, 500, 510].map((time) => [time, 1]);
  expect(timeLine(points).filter(([, y]) => y === null)).toEqual([[41, null]]);
});
