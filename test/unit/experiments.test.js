import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { writtenAt } from '../../dist/judge/references.js';
import { insides, spreadOver } from '../../dist/probe/offsets.js';
import { judgeAge } from '../../dist/scan/age-verdict.js';
import { estimateOf } from '../../dist/stats/estimate.js';
import { randomFrom } from '../simulator/random.js';

const [MIB, DAY_S] = [2 ** 20, 86_400];

test('an interval holds the true mean 19 times in 20, and an outlier does not move it', () => {
  const random = randomFrom(1);
  const estimates = Array.from({ length: 2000 }, () => estimateOf(Array.from({ length: 6 }, () => random.normal())));
  expect(estimates.filter(({ low, high }) => low < 0 && high > 0).length / 2000).toBeCloseTo(0.95, 1);
  expect(estimateOf([1, 2, 3, 4, 5, 1000])).toEqual(estimateOf([1, 2, 3, 4, 5, 6]));
});

test('requests are aligned, lie within one extent each, and never overlap', () => {
  fc.assert(
    fc.property(
      fc.array(fc.integer({ min: 1, max: 9000 }), { minLength: 1 }),
      fc.double({ min: 0, max: 0.99, noNaN: true }),
      (blocks, phase) => {
        let end = 0;
        const extents = blocks.map((count) => {
          end += count * 4096;
          return { logicalBytes: end - count * 4096, lengthBytes: count * 4096 };
        });
        const offsets = spreadOver(insides(extents, MIB), MIB / 4, 20, phase);
        expect(offsets.length > 0).toBe(blocks.some((count) => count >= 256));
        for (const [at, offset] of offsets.entries()) {
          expect([offset % 4096, offset >= (offsets[at - 1] ?? -MIB) + MIB / 4]).toEqual([0, true]);
          expect(
            extents.some(
              (each) => offset >= each.logicalBytes && offset + MIB / 4 <= each.logicalBytes + each.lengthBytes,
            ),
          ).toBe(true);
        }
      },
    ),
  );
});

const NOW_MS = 1000 * DAY_S * 1000;

function measured(day, mbPerS, { kind = 'long', proof = 'healthy' } = {}) {
  const us = 262_144 / mbPerS;
  const age = writtenAt(NOW_MS - day * DAY_S * 1000);
  return {
    age,
    ageS: day * DAY_S,
    kind,
    typicalUs: us,
    firstLookUs: us,
    referenceUs: 655,
    proof,
    isUnconfirmed: false,
  };
}

test.each([
  ['the oldest of a few', [1, 2, 3], [100, 200, 300], 'slow', /^Old data is slower: files that are 100 days/],
  [
    'among others of their age',
    [1, 2, 250],
    [100, 200, 300],
    'slow',
    /^Some data is slower: 3 of .* age does not explain/,
  ],
  ['slower than fresh data alone', [1, 2], [100, 200, 300], 'unproven', /is not known whether.*factor of four/],
  [
    'cleared by their second look',
    [1, 2, 3, 4, 5, 6],
    [100, 200, 300, 400, 500, 600],
    'healthy',
    /is not known whether.*none was confirmed/,
  ],
])('the verdict agrees with the proofs of slow files that are %s', (_name, fastDays, slowDays, proof, summary) => {
  const files = [...fastDays.map((day) => measured(day, 400)), ...slowDays.map((day) => measured(day, 150, { proof }))];
  expect(judgeAge(files, false, NOW_MS).summary).toMatch(summary);
});

test('a few files that have left the SLC cache are not taken for scatter', () => {
  const young = [1, 6, 9].map((day, at) => measured(day, [260, 190, 255][at]));
  const old = [60, 100, 200, 300, 400].map((day) => measured(day, 195, { proof: 'cache-step' }));
  expect(judgeAge([...young, ...old], false, NOW_MS).summary).toMatch(/^Old data has not aged/);
});

describe('the verdict on age', () => {
  const verdictsOf = (change, { count = 60, days = [0.1, 400], sigma = 0.04 } = {}) =>
    Array.from({ length: 20 }, (_, seed) => {
      const random = randomFrom(seed);
      const files = Array.from({ length: count }, () => {
        const day = Math.exp(random.between(...days.map(Math.log)));
        const { kept = 1, kind = 'long' } = change(day, random) ?? {};
        return measured(day, 400 * kept * Math.exp(random.normal(sigma)), {
          kind,
          proof: kind === 'long' && kept < 0.6 ? 'slow' : 'healthy',
        });
      });
      return judgeAge(files, false, NOW_MS).verdict;
    });

  test.each([
    ['alike', 'not-slower', () => ({})],
    ['out of the SLC cache after a month', 'not-slower', (day) => ({ kept: day > 30 ? 0.85 : 1 })],
    ['slower after a month', 'old-data-slower', (day) => ({ kept: day > 30 ? 0.5 : 1 })],
    ['sliding', 'old-data-slower', (day) => ({ kept: 1 / (1 + day / 100) })],
    ['slow only where small', 'not-slower', (_, random) => random.chance(0.4) && { kind: 'short', kept: 0.7 }],
    [
      'old and slow only where fragmented',
      'not-slower',
      (day, random) => day > 30 && random.chance(0.5) && { kind: 'fragmented 17', kept: 0.5 },
    ],
    [
      'fragmented wherever old',
      'unknown',
      (day) => day > 1 && { kind: `fragmented ${Math.floor(Math.log2(day))}`, kept: 0.5 },
    ],
    ['all new', 'unknown', () => ({}), { days: [0.01, 0.5] }],
    ['all old', 'unknown', () => ({}), { days: [200, 900] }],
    ['none of them young', 'unknown', () => ({}), { days: [20, 400] }],
    ['too few', 'unknown', () => ({}), { count: 5 }],
    ['scattered', 'unknown', () => ({}), { count: 16, sigma: 0.4 }],
  ])('files that are %s: %s', (_name, verdict, change, options) => {
    expect(verdictsOf(change, options).filter((each) => each === verdict).length).toBeGreaterThanOrEqual(18);
  });
});
