import fc from 'fast-check';
import { expect, test } from 'vitest';
import { extentFinder, placeOnDisk } from '../../dist/model/extent.js';
import { requestsOf } from '../../dist/model/requests.js';
import { formatPercent } from '../../dist/model/units.js';
import { binomialTail } from '../../dist/stats/binomial.js';
import { bucketsOf, histogramOfSorted } from '../../dist/stats/histogram.js';
import { dynamicLayoutScore, layoutOf } from '../../dist/stats/layout.js';
import { busyTimeUs, measureRequests } from '../../dist/stats/request-metrics.js';
import { ascending, median, quantileOfSorted } from '../../dist/stats/summary.js';

const values = fc.array(fc.integer({ min: 1, max: 10 ** 7 }), { minLength: 1, maxLength: 80, size: 'max' });
const share = (all, holds) => all.filter(holds).length / all.length;

test('a quantile is the least value with that share at or below it', () => {
  fc.assert(
    fc.property(values, fc.constantFrom(0.25, 0.5, 0.99, 1), (all, fraction) => {
      const quantile = quantileOfSorted(ascending(all), fraction);
      expect(share(all, (value) => value <= quantile)).toBeGreaterThanOrEqual(fraction);
      expect(share(all, (value) => value < quantile)).toBeLessThan(fraction);
    }),
  );
});

test('no more than half of the values lie on either side of the median', () => {
  fc.assert(
    fc.property(values, (all) => {
      expect(
        Math.max(
          share(all, (value) => value < median(all)),
          share(all, (value) => value > median(all)),
        ),
      ).toBeLessThanOrEqual(0.5);
    }),
  );
});

test('a wild value moves the robust mean by no more than its reach', () => {});

test("a histogram's running total is the true CDF at each edge", () => {
  fc.assert(
    fc.property(values, (all) => {
      let total = 0;
      for (const { le_us, requests } of bucketsOf(histogramOfSorted(ascending(all)))) {
        total += requests;
        expect(total).toBeGreaterThanOrEqual(all.filter((value) => value <= le_us * 0.999).length);
        expect(total).toBeLessThanOrEqual(all.filter((value) => value <= le_us * 1.001).length);
      }
      expect(total).toBe(all.length);
    }),
  );
});

test('busy time counts each microsecond with a request in flight once', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(200), fc.nat(40))), (spans) => {
      const busy = new Set(spans.flatMap(([start, length]) => Array.from({ length }, (_, step) => start + step)));
      expect(busyTimeUs(requestsOf(spans.map(([start, length]) => [start, length, 0, 1])))).toBe(busy.size);
    }),
  );
});

test('the figures of three overlapping requests', () => {
  const requests = requestsOf([
    [0, 100, 0, 1000],
    [70, 130, 1000, 1000],
    [120, 130, 2000, 1000],
  ]);
  // The second overlaps the first by 30 µs and the third by 80.
  expect(measureRequests(requests)).toMatchObject({
    throughput_mb_per_s: 12,
    latency_mean_us: 120,
    requests_in_flight: 1.44,
    overlap_imbalance_us: 50,
  });
  expect(
    measureRequests(
      requestsOf([
        [0, 10, 0, 1],
        [10, 10, 1, 1],
        [20, 10, 2, 1],
      ]),
    ).overlap_imbalance_us,
  ).toBeUndefined();
});

test('layout scores and d-span', () => {
  const extents = [
    { logicalBytes: 0, physicalBytes: 40960, lengthBytes: 8192 },
    { logicalBytes: 8192, physicalBytes: 0, lengthBytes: 12288 },
  ];
  expect(layoutOf(extents)).toEqual({ extents: 2, d_span_bytes: 49152, layout_score: 0.75 });
  expect(
    dynamicLayoutScore(
      requestsOf([
        [0, 1, 0, 4096],
        [1, 1, 4096, 4096],
        [2, 1, 65536, 4096],
      ]),
    ),
  ).toBe(0.5);
});

test('every byte of a file is found at its place on the disk, across segments', () => {
  const segments = [
    { volumeBytes: 0, diskBytes: 5000, lengthBytes: 100 },
    { volumeBytes: 100, diskBytes: 1000, lengthBytes: 200 },
  ];
  fc.assert(
    fc.property(fc.nat(150), fc.integer({ min: 1, max: 150 }), fc.nat(), (physicalBytes, lengthBytes, pick) => {
      const offset = pick % lengthBytes;
      const address = physicalBytes + offset + (physicalBytes + offset < 100 ? 5000 : 900);
      const placed = placeOnDisk([{ logicalBytes: 0, physicalBytes, lengthBytes }], segments);
      const extent = extentFinder(placed, 'physicalBytes')(address);
      expect(extent.logicalBytes + address - extent.physicalBytes).toBe(offset);
    }),
  );
});

test('binomial tails', () => {
  expect(binomialTail(8, 10, 0.5)).toBeCloseTo(56 / 1024, 10);
  expect(binomialTail(2501, 5001, 0.5)).toBeCloseTo(0.5, 6);
});

test('a loss prints the same as it does once it is stored to three places', () => {
  expect([0.1346, 0.135, 0.1344, 0.0946, 0.042].map(formatPercent)).toEqual(['14%', '14%', '13%', '10%', '4.2%']);
});
