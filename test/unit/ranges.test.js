import { describe, expect, test } from 'vitest';
import { replay } from '../../dist/detect/detectors.js';
import { nameOfRange } from '../../dist/model/range.js';
import { chooseFollowed, noteContent, rangesIn, rangesToCompare } from '../../dist/probe/ranges.js';
import { isBlank } from '../../dist/probe/readers/inspect.js';
import { DAY, HOUR, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';

const [MIB, TIB] = [2 ** 20, 2 ** 40];
const fingerprints = (value, changed = 16) => Array.from({ length: 16 }, (_, at) => (at < changed ? value : 1));

test.each([5 * MIB + 512, 1000 * MIB + 4096, 15.36e12])(
  'the ranges of a device of %i bytes are aligned, apart and within it',
  (sizeBytes) => {
    const ranges = rangesIn({ startBytes: MIB, sizeBytes });
    const ends = ranges.map(({ offset_bytes, length_bytes }) => offset_bytes + length_bytes);
    expect(
      ranges.every(({ offset_bytes }, at) => offset_bytes % MIB === 0 && offset_bytes >= (ends[at - 1] ?? MIB)),
    ).toBe(true);
    expect([ranges.length >= 5, ends.at(-1) <= MIB + sizeBytes]).toEqual([true, true]);
  },
);

test('a range is new only when most of it changes, and not when it is first seen or trimmed', () => {
  const range = {};
  const looks = [fingerprints(1), fingerprints(2, 5), fingerprints(3), fingerprints(0), fingerprints(4)];
  expect(looks.map((look, time) => noteContent(range, look, time))).toEqual([false, false, true, false, true]);
  expect(range.changedMs).toBe(4);
});

test('the followed ranges spread over the data as a drive fills, and a slow one stays', () => {
  const ranges = rangesIn({ startBytes: 0, sizeBytes: TIB });
  const fillUpTo = (count, slow) => {
    for (const [at, range] of ranges.entries()) noteContent(range, fingerprints(Number(at < count)), 0);
    chooseFollowed(ranges, (range) => range === slow);
    return rangesToCompare(ranges, 99 * DAY, () => false).map((range) => ranges.indexOf(range));
  };
  expect(fillUpTo(20)).toEqual([...Array(20).keys()]);
  const followed = fillUpTo(256, ranges[3]);
  expect([followed.length, followed.includes(3), followed.at(-1) > 245]).toEqual([33, true, true]);
  expect(fillUpTo(256, ranges[3])).toEqual(followed);
});

test('a request is blank if more than an eighth of it is zeros or ones', () => {
  const withBlank = (blocks, byte) => Buffer.alloc(64 * 4096, 7).fill(byte, 0, blocks * 4096);
  expect([withBlank(8, 0), withBlank(9, 0), withBlank(64, 255)].map(isBlank)).toEqual([false, true, true]);
});

describe('hourly comparisons of 32 ranges', () => {
  const rangeAt = (index) => ({ offset_bytes: index * 2 ** 32, length_bytes: 64 * MIB });
  function findings(days, effect, drives = ['a']) {
    const random = randomFrom(5);
    const readings = [];
    for (let t = 0; t < days * DAY; t += HOUR) {
      for (const drive of drives) {
        for (let index = 0; index < 32; index++) {
          const { ratio = 1, writtenMs, isGone, meanUs, ...columns } = effect(t, index, drive) || {};
          const us = 500 * ratio * Math.exp(random.normal(0.015));
          const subject = {
            drive,
            file: nameOfRange(rangeAt(index)),
            mode: 'paired',
            round: `d${t}`,
            kernel: '6.1',
            ...columns,
          };
          const written_at = writtenMs === undefined ? undefined : START + writtenMs;
          if (!isGone)
            readings.push({
              time: START + t,
              ...subject,
              written_at,
              latency_p10_us: us,
              throughput_mb_per_s: 262_144 / (meanUs ?? us),
            });
        }
      }
    }
    return replay(readings);
  }

  test('slow ranges are one finding, which a rewrite of the last resolves', () => {
    const effect = (t, index) =>
      index === 3 && t > 6 * DAY
        ? { writtenMs: 6 * DAY, ratio: 0.5 }
        : [3, 9].includes(index) && t > 2 * DAY && { ratio: 1.3 };
    expect(findings(5, effect)).toMatchObject([
      { kind: 'permanent', ranges: [rangeAt(3), rangeAt(9)], loss: expect.closeTo(0.23, 1) },
    ]);
    expect(findings(8, effect)).toMatchObject([{ status: 'active', ranges: [rangeAt(9)] }]);
    const trimmed = (t, index) => (index === 9 && t > 7 * DAY ? { isGone: true } : effect(t, index));
    expect(findings(8, trimmed)).toMatchObject([{ status: 'resolved' }]);
  });

  test('new data that is fast in the SLC cache blames nothing, not even itself when it settles', () => {
    const effect = (t, index) => index < 4 && t > 2 * DAY && { writtenMs: 2 * DAY, ratio: t < 5 * DAY ? 0.4 : 1 };
    expect(findings(20, effect)).toEqual([]);
  });

  test('old data that is all slow is found once some has been new', () => {
    const effect = (t, index) => (index < 2 && t > DAY ? { writtenMs: DAY } : { ratio: 2.2 });
    expect(findings(8, effect).map(({ kind, ranges }) => [kind, ranges.length])).toEqual([['permanent', 30]]);
  });

  test('weak requests are found though every range has them and none is young, but stalls that do not repeat are not', () => {
    const requests = (confirmedUs) => () => ({
      latency_p50_us: 520,
      latency_p99_us: 5500,
      latency_confirmed_us: confirmedUs,
      meanUs: 1020,
    });
    expect(findings(1, requests(1020))).toMatchObject([
      { kind: 'permanent', severity: 'warning', ranges: { length: 32 } },
    ]);
    expect(findings(1, requests(540))).toEqual([]);
  });

  // The proportions are those of the lab drive beside 150 MB/s, where most first times hold a queue.
  const underLoad = { latency_p50_us: 720, latency_p99_us: 2500, latency_confirmed_us: 610, meanUs: 750 };

  test('weak requests in half of the ranges are found under load, where they add less than placement could', () => {
    const weak = { ...underLoad, latency_p99_us: 3600, latency_confirmed_us: 760, meanUs: 920 };
    expect(findings(0.25, (_t, index) => (index % 2 ? weak : underLoad))).toMatchObject([
      { severity: 'warning', ranges: Array.from({ length: 16 }, (_, at) => rangeAt(2 * at + 1)) },
    ]);
    expect(findings(2, () => underLoad)).toEqual([]);
  });

  test('under load, ranges that have partly left the SLC cache are not taken for weak', () => {
    const partly = {
      ...underLoad,
      latency_confirmed_us: 800,
      meanUs: 940,
      region_latencies_us: Array.from({ length: 16 }, (_, region) => (region < 7 ? 1140 : 700)),
    };
    const inCache = { ...underLoad, region_latencies_us: Array(16).fill(700) };
    const found = findings(2, (_t, index) => (index % 2 ? partly : inCache));
    expect(found.filter(({ severity }) => severity !== 'info')).toEqual([]);
  });

  test('a link that comes up slower is named', () => {
    const effect = (t) => (t > 2 * DAY ? { ratio: 1.8, link: 'PCIe 8.0 GT/s x1' } : { link: 'PCIe 8.0 GT/s x4' });
    expect(findings(4, effect)).toMatchObject([
      { kind: 'drive-wide', changes: [{ what: 'link', to: 'PCIe 8.0 GT/s x1' }] },
    ]);
  });

  test.each([
    ['Fast SSD', ['c']],
    [undefined, []],
    ['', []],
    ['Amazon Elastic Block Store', []],
    ['QEMU NVMe Ctrl', []],
    ['MSFT NVMe Accelerator v1.0', []],
    ['PERC H730P Mini', []],
  ])('of four drives of the model %j, a slow one raises slow-drive for %j', (model, blamed) => {
    const found = findings(2, (_t, _index, drive) => ({ model, ratio: drive === 'c' ? 2 : 1 }), [...'abcd']);
    expect(found.map(({ drive }) => drive)).toEqual(blamed);
  });
});
