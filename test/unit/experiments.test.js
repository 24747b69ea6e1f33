import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { insides, spreadOver } from '../../src/probe/offsets.js';
import { judgeAge, peersOf } from '../../src/scan/judge.js';
import { estimateOf } from '../../src/stats/estimate.js';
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

test('two sound files are enough to judge all the others by, unless they are merely new', () => {
  const files = (youngS) =>
    Array.from({ length: 16 }, (_, at) => ({
      kind: 'long',
      ageS: at < 2 ? youngS : (20 + at) * DAY_S,
      mbPerS: at < 2 ? 400 : 100 + at,
    }));
  const peerSpeeds = (youngS) => new Set([...peersOf(files(youngS)).values()].map(({ mbPerS }) => mbPerS));
  expect([peerSpeeds(3 * DAY_S), peerSpeeds(60)]).toEqual([new Set([400]), new Set([114])]);
  expect(judgeAge(files(3 * DAY_S))).toMatchObject({ verdict: 'old-data-slower', loss: expect.closeTo(0.73, 2) });
});

describe('the verdict on age', () => {
  const verdictsOf = (change, { count = 60, days = [0.1, 400], sigma = 0.04 } = {}) =>
    Array.from({ length: 20 }, (_, seed) => {
      const random = randomFrom(seed);
      const files = Array.from({ length: count }, () => {
        const day = Math.exp(random.between(...days.map(Math.log)));
        const { kept = 1, kind = 'long' } = change(day, random) ?? {};
        return { ageS: day * DAY_S, kind, mbPerS: 400 * kept * Math.exp(random.normal(sigma)) };
      });
      return judgeAge(files).verdict;
    });

  test.each([
    ['alike', 'not-slower', () => ({})],
    ['slower after a month', 'old-data-slower', (day) => ({ kept: day > 30 ? 0.85 : 1 })],
    ['sliding', 'old-data-slower', (day) => ({ kept: 1 / (1 + day / 200) })],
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
    ['too few', 'unknown', (day) => ({ kept: day > 30 ? 0.5 : 1 }), { count: 5 }],
    ['scattered', 'unknown', () => ({}), { count: 16, sigma: 0.4 }],
  ])('files that are %s: %s', (_name, verdict, change, options) => {
    expect(verdictsOf(change, options).filter((each) => each === verdict).length).toBeGreaterThanOrEqual(18);
  });
});
