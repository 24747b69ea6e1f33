import { describe, expect, test } from 'vitest';
import {
  judgePasses,
  measureExtentStarts,
  needsAnotherPass,
  passOver,
} from '../../dist/detect/intrinsic/extent-starts.js';
import { whyNotMeasurable } from '../../dist/detect/intrinsic/measurable.js';
import { requestsOf } from '../../dist/model/requests.js';
import { randomFrom } from '../simulator/random.js';

const REQUEST_BYTES = 262144;
const SEEDS = Array.from({ length: 40 }, (_, seed) => seed);

/** A simulated read, one request at a time. `slowness` multiplies a request's latency. */
function simulate(seed, { extents = 16, requests = 64, sigma = 0.05, passes = 1 }, slowness) {
  const random = randomFrom(seed);
  const layout = Array.from({ length: extents }, (_, extent) => ({
    logicalBytes: extent * requests * REQUEST_BYTES,
    physicalBytes: (extents - extent) * 2 ** 30,
    lengthBytes: requests * REQUEST_BYTES,
  }));
  const reads = [];
  let nowUs = 0;
  for (let index = 0; index < passes * extents * requests; index++) {
    const [extent, within] = [Math.floor(index / requests) % extents, index % requests];
    const latencyUs = 600 * Math.exp(random.normal(sigma)) * slowness({ index, extent, within, random });
    reads.push([nowUs, latencyUs, layout[extent].physicalBytes + within * REQUEST_BYTES, REQUEST_BYTES]);
    nowUs += latencyUs;
  }
  return [requestsOf(reads), layout];
}

const measure = (...args) => measureExtentStarts(...simulate(...args));

describe.each([5, 16, 29])('a file of %i extents', (extents) => {
  test.each([
    ['healthy', () => 1],
    ['uniformly slow', () => 3],
    ['slow in one region', ({ index }) => (index >= 128 && index < 230 ? 2 : 1)],
    ['hit by stalls', ({ random }) => (random.chance(0.04) ? 9 : 1)],
    ['slow to ramp up', ({ index }) => (index < 12 ? 8 : 1)],
    ['getting ever faster', ({ index }) => 0.997 ** index],
  ])('shows nothing when it is %s', (_name, slowness) => {
    const losses = SEEDS.map((seed) => measure(seed, { extents }, slowness)?.loss);
    expect(losses.filter((loss) => loss > 0)).toEqual([]);
    expect(losses.filter((loss) => loss === 0).length).toBeGreaterThan(36);
  });

  test.each([4, 16, 40])('gives the loss and the recovery length of starts that last %i requests', (length) => {
    const trueLoss = 1 - 64 / (64 + 0.6 * length);
    const slowness = ({ within, random }) => (within < length ? 1.6 : 1) * (random.chance(0.002) ? 9 : 1);
    const decided = SEEDS.flatMap((seed) => measure(seed, { extents }, slowness) ?? []);
    // With the fewest extents that can be judged, one read in 40 decides nothing.
    expect(SEEDS.length - decided.length).toBeLessThanOrEqual(extents === 5 ? 1 : 0);
    for (const found of decided) {
      expect(found.recoveryRequests).toBe(length);
      expect(Math.abs(found.loss - trueLoss)).toBeLessThan(0.03);
    }
  });
});

test('finds starts that take up nine tenths of each extent', () => {
  expect(measure(1, { extents: 29, requests: 32 }, ({ within }) => (within < 29 ? 1.3 : 1)).recoveryRequests).toBe(29);
});

test('takes each read of the file by itself, where a capture holds several', () => {
  expect(measure(1, { passes: 3 }, ({ within }) => (within < 8 ? 1.6 : 1))).toEqual({
    loss: expect.closeTo(0.07, 1),
    recoveryRequests: 8,
  });
});

test('says nothing either way about a file with too few extents, or too few requests in each', () => {
  expect(measure(1, { extents: 3 }, ({ within }) => (within < 8 ? 2 : 1))).toBeUndefined();
  expect(measure(1, { requests: 4 }, () => 1)).toBeUndefined();
});

test.each([
  ['slow', 1.27],
  ['healthy', 1],
])('more reads settle what one cannot, where load holds up half of the requests: %s starts', (_name, ratio) => {
  const slowness = ({ within, random }) => (within < 16 ? ratio : 1) + (random.chance(0.5) ? random.between(0, 4) : 0);
  const areSlow = SEEDS.map((seed) => {
    const passes = [];
    do passes.push(passOver(...simulate(100 * seed + passes.length, { extents: 8, sigma: 0.02 }, slowness)));
    while (needsAnotherPass(passes) && passes.length < 12);
    return judgePasses(passes)?.loss > 0;
  });
  expect(areSlow.filter(Boolean).length).toSatisfy((count) => (ratio > 1 ? count >= 38 : count === 0));
});

test('asks for no more reads of a file that has too few extents', () => {
  expect(needsAnotherPass([passOver(...simulate(1, { extents: 3 }, () => 1))])).toBe(false);
});

test.each([
  [[16, 16, 16, 16, 16], 128, undefined],
  [undefined, 128, /does not tell/],
  [[64, 64], 128, /in 2 extents/],
  [[16, 16, 16, 16, 16], 8192, /readahead of 8 MiB/],
  [[128, 128, 128, 128, 128], 8192, undefined],
  [[16, 16, 16, 16, 1], 128, /too short/],
])('what keeps extents of %o MiB from being measured at a readahead of %i KiB: %s', (mib, readaheadKib, reason) => {
  const extentsBytes = mib?.map((each) => each * 2 ** 20);
  expect(whyNotMeasurable(extentsBytes, readaheadKib)).toEqual(reason && expect.stringMatching(reason));
});

test('blames no healthy start where load holds up most requests, however many reads are judged', () => {
  const slowness = ({ random }) => (random.chance(0.7) ? random.between(1.2, 5) : 1);
  const losses = SEEDS.map((seed) => {
    const passes = Array.from({ length: 12 }, (_, pass) => passOver(...simulate(100 * seed + pass, {}, slowness)));
    return judgePasses(passes)?.loss;
  });
  expect(losses.filter((loss) => loss !== 0)).toEqual([]);
});
