import { describe, expect, test } from 'vitest';
import { LONG_AGO_MS, writtenAt } from '../../dist/judge/references.js';
import { judgeAll } from '../../dist/judge/verdict.js';
import { DAY, MINUTE } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';

const NOW = 1000 * DAY;
const SEEDS = Array.from({ length: 20 }, (_, seed) => seed);

/**
 * 64 requests of `us` each. A share of `weak` takes 5 ms longer each time, or with `heals` only the first time. A share
 * of `stalls` of all reads meets a queue.
 */
function sampled(random, { ageMs, us = 900, weak = 0, stalls = 0, heals = false, age = writtenAt(NOW - ageMs) }) {
  const requests = Array.from({ length: 64 }, () => {
    const extraUs = random.chance(weak) ? 5000 : 0;
    const read = (isFirst) =>
      (isFirst || !heals ? us + extraUs : 900) * Math.exp(random.normal(0.04)) + (random.chance(stalls) ? 5000 : 0);
    const firstUs = read(true);
    return [firstUs, Math.min(firstUs, read(false), read(false))];
  });
  return {
    age,
    latencies: { firstUs: requests.map(([first]) => first), confirmedUs: requests.map(([, last]) => last) },
  };
}

const old = (changes = {}) => ({ ageMs: 200 * DAY, ...changes });
const fresh = { ageMs: 0 };
const settledYoung = { ageMs: 5 * DAY };
const besideRefreshed = (us) => [...Array(5).fill(old({ us })), ...Array(2).fill({ ageMs: 300 * DAY })];
/** Written a minute apart within the last hour, the first being the oldest. */
const inOrder = (...latenciesUs) => latenciesUs.map((us, at) => ({ ageMs: (30 - at) * MINUTE, us }));

describe.each([0, 0.1])('when %s of all reads meet a queue, the first of these', (stalls) => {
  test.each([
    ['old data like fresh data', 'healthy', [old(), fresh]],
    ['old data a little slower than fresh data alone', 'unproven', [old({ us: 1150 }), fresh]],
    ['old data three times as slow as fresh data', 'unproven', [old({ us: 2700 }), old({ us: 2700 }), fresh]],
    ['old data five times as slow as fresh data', 'slow', [old({ us: 4500 }), old({ us: 4500 }), fresh]],
    [
      'old data like settled young data, with a fast cache',
      'healthy',
      [old({ us: 2700 }), { ...settledYoung, us: 2700 }, fresh],
    ],
    ['old data twice as slow as settled young data', 'slow', [old({ us: 1800 }), old({ us: 1800 }), settledYoung]],
    [
      'old data that has all left the cache',
      'cache-step',
      [old({ us: 1280 }), old({ us: 1280 }), old({ us: 1280 }), fresh],
    ],
    [
      'the oldest of them, where each has an age of its own',
      'cache-step',
      [...[400, 300, 200].map((days) => ({ ageMs: days * DAY, us: 1280 })), fresh],
    ],
    ['the oldest files of one age, out of the cache', 'cache-step', inOrder(1200, 1200, 1200, 900, 900, 900)],
    ["the thesis's slowdown in the oldest file alone", 'slow', inOrder(1200, 900, 900, 900, 900, 900)],
    ["the thesis's slowdown beside older data", 'slow', [{ ageMs: 50 * DAY, us: 1200 }, old(), old(), fresh]],
    [
      'old data that is as slow as settled young data, ten times over',
      'slow',
      [old({ us: 9000 }), { ...settledYoung, us: 9000 }, fresh],
    ],
    ['data out of the cache, beside older files that were refreshed', 'cache-step', [...besideRefreshed(1280), fresh]],
    ['the same with a larger step', 'unproven', [...besideRefreshed(2200), fresh]],
    ['the same at five times as long', 'slow', [...besideRefreshed(4500), fresh]],
    ['old data behind a read cache', 'unproven', [old({ us: 4000, heals: true }), { ...fresh, us: 2800, heals: true }]],
    ['data beside one lucky file', 'healthy', [old(), old({ us: 650 }), old(), old(), fresh]],
    ['one weak request in ten, against fresh data', 'slow', [old({ weak: 0.15 }), old({ weak: 0.15 }), fresh]],
    ['one weak request in ten, with no reference', 'slow', [old({ weak: 0.15 })]],
    ['data that one read cures', 'cured', [old({ us: 1500, heals: true }), fresh]],
    [
      'touched old data, whose time is that of the fresh data',
      'unproven',
      [{ age: { earliestMs: LONG_AGO_MS, latestMs: NOW }, us: 2700 }, fresh],
    ],
    ['healthy data with no reference', undefined, [old()]],
  ])('%s: %s', (_name, proof, data) => {
    const proofs = SEEDS.map((seed) => {
      const random = randomFrom(seed);
      return judgeAll(
        data.map((one) => sampled(random, { ...one, stalls })),
        NOW,
      )[0]?.proof;
    });
    expect(proofs.filter((found) => found === proof).length, String(proofs)).toBeGreaterThanOrEqual(19);
  });
});

test('weak requests that one read cures show in the first times', () => {
  const random = randomFrom(1);
  const data = [old({ weak: 0.25, heals: true }), old(), old(), fresh];
  expect(
    judgeAll(
      data.map((one) => sampled(random, one)),
      NOW,
    ).map(({ proof }) => proof),
  ).toEqual(['cured', 'healthy', 'healthy', 'healthy']);
});

test('where each write lands up to a third slower, no file is called slow', () => {
  const slowOnes = SEEDS.flatMap((seed) => {
    const random = randomFrom(seed);
    const files = Array.from({ length: 16 }, (_, at) =>
      sampled(random, { ageMs: 2 ** (at / 2) * DAY, us: random.between(900, 1200) }),
    );
    return judgeAll(files, NOW).filter(({ proof }) => proof === 'slow');
  });
  expect(slowOnes).toEqual([]);
});

test('a slow tenth of a device is slow in the second look too, where few of the rest are read again', () => {
  const random = randomFrom(1);
  const region = (us, weight) => ({ ...sampled(random, { us, age: writtenAt(LONG_AGO_MS) }), weight });
  for (const us of [1200, 1600]) {
    const second = [
      ...Array.from({ length: 16 }, () => region(us)),
      ...Array.from({ length: 8 }, () => region(900, 18)),
    ];
    expect(judgeAll(second, NOW).map(({ proof }) => proof)).toEqual([
      ...Array(16).fill('slow'),
      ...Array(8).fill('healthy'),
    ]);
  }
});

test('requests that are just weak, and just not when they are read again, are not cured by reading', () => {
  const random = randomFrom(1);
  const [subject, ...others] = [old(), old(), old(), fresh].map((one) => sampled(random, one));
  subject.latencies.firstUs.fill(3800, 16, 32);
  subject.latencies.confirmedUs.fill(3300, 16, 32);
  expect(judgeAll([subject, ...others], NOW)[0].proof).toBe('slow');
});
