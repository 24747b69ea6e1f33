import { describe, expect, test } from 'vitest';
import { Detectors, replay } from '../../dist/detect/detectors.js';
import { SeriesReader } from '../../dist/formats/series-reader.js';
import { formatSeriesRows, SERIES_HEADER } from '../../dist/formats/series-writer.js';
import { combinedData, dataOfDrive } from '../../dist/model/survey.js';
import { textOf } from '../../dist/outputs/alerts/message.js';
import { afterNotifying, messagesDue } from '../../dist/outputs/alerts/policy.js';
import { CatalogBuilder } from '../../dist/probe/survey/catalog.js';
import { requestAt } from '../../dist/probe/survey/population.js';
import { excessShare } from '../../dist/stats/proportions.js';
import { seededRandom } from '../../dist/stats/random.js';
import { comparisons } from '../simulator/comparisons.js';
import { DAY, HOUR, merged, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { BUSY_NVME, GIB, healthyFlash, oldestSlow, QUIET_SATA, slices } from '../simulator/survey.js';

function judged(options, seed = 1) {
  const detectors = new Detectors();
  const findings = replay(slices(randomFrom(seed), { days: 1, ...options }), detectors);
  return { findings, ...detectors.dataOn({ host: 'store-7', drive: 'ssd' }) };
}

/** Each message that a destination gets, with the day on which it does. */
function messagesOf(options, onReading = () => {}) {
  const [detectors, findings, messages] = [new Detectors(), new Map(), []];
  let knowledge = { told: {} };
  for (const reading of slices(randomFrom(1), options)) {
    detectors.observe(reading);
    for (const finding of detectors.takeNews().findings) findings.set(finding.id, finding);
    onReading(detectors, findings, reading);
    for (const message of messagesDue([...findings.values()], { ...knowledge, nowMs: reading.time })) {
      knowledge = afterNotifying(knowledge, message, reading.time);
      messages.push({ ...message, day: (reading.time - START) / DAY });
      if (message.event === 'resolved') findings.clear();
    }
  }
  return messages;
}
const withoutReminders = (messages) => messages.filter(({ event }) => event !== 'reminder');

describe('the slow share', () => {
  test.each([0, 0.05, 0.3, 1])('of %d is measured, on a quiet drive and on a busy one', (share) => {
    for (const drive of [QUIET_SATA, BUSY_NVME]) {
      const { data, findings } = judged({ drive, addedUs: oldestSlow(() => share) });
      expect(Math.abs(data.slow_share - share)).toBeLessThan(0.05);
      expect(data.slow_share_high - data.slow_share_low).toBeLessThan(0.08);
      if (drive === QUIET_SATA || share !== 0.05) expect(findings).toHaveLength(Number(share > 0));
    }
  });

  test('comes with its age, its folder and its loss', () => {
    const { data, findings } = judged({ addedUs: oldestSlow(() => 0.4) });
    expect(data.from_age_s / 86_400).toSatisfy((days) => days > 240 && days < 320);
    expect(data.slowest_folders).toEqual([{ dir: '/srv/data/archive/old', slow_bytes: data.slow_bytes }]);
    // A mebibyte takes 0.75 x 2.4 ms + 0.25 x 8.3 ms, and for 40% of the data 0.75 x 10 ms + 0.25 x 160 ms more.
    expect(data.loss).toBeCloseTo(1 - 3.88 / (3.88 + 0.4 * 47.5), 1);
    expect(findings).toMatchObject([
      { kind: 'permanent', severity: 'warning', dir: '/srv/data', slow_bytes: data.slow_bytes, onset_known: false },
    ]);
    expect(findings[0].file).toBeUndefined();
    expect(findings[0].summary).toMatch(
      /^About \d\d(\.\d)? of 100 GiB reads [\d.]+ times slower\. It is the data older than \d+ days, mostly in \/srv\/data\/archive\/old\.$/,
    );
  });

  test('has no age where young data is as slow as old', () => {
    const random = randomFrom(2);
    expect(judged({ addedUs: () => (random.chance(0.1) ? 5000 : 0) }).data).toMatchObject({
      from_age_s: null,
      slow_share: expect.closeTo(0.1, 1),
    });
  });

  test('counts first reads where reading is the cure', () => {
    const { data, findings } = judged({ addedUs: oldestSlow(() => 0.3), cures: true });
    expect([data.slow_share, findings[0].summary]).toEqual([
      expect.closeTo(0.3, 1),
      expect.stringContaining('only the first time'),
    ]);
  });

  test('is not raised by the traits of healthy flash, or by load', () => {
    for (const drive of [QUIET_SATA, BUSY_NVME])
      expect(judged({ days: 30, drive, addedUs: healthyFlash(randomFrom(3), drive) }).findings).toEqual([]);
  });

  test.each([
    ['three times as slow as a fresh reference is neither blamed nor cleared', 0, 1200, () => 1, 0, true],
    ['five times as slow as a fresh reference is blamed', 0, 2400, () => 1, 1, false],
    ['three times as slow as a settled reference is blamed', 5, 1200, () => 1, 1, false],
    ["three times as slow as the user's own settled data is blamed", 0, 1200, () => 0.8, 1, false],
    ['three times as slow as data of the last days is neither blamed nor cleared', 0, 1200, () => 0.994, 0, true],
  ])('data that is %s', (_, referenceDays, us, share, count, isUnproven) => {
    expect(judged({ referenceDays, addedUs: oldestSlow(share, us) })).toMatchObject({
      findings: { length: count },
      isUnproven,
    });
  });

  test('has an interval that reaches over data which is neither blamed nor cleared', () => {
    expect(judged({ referenceDays: 0, addedUs: () => 1200 }).data).toMatchObject({
      slow_share_low: 0,
      slow_share_high: 1,
    });
  });

  test('follows the amount of data', () => {
    expect(judged({ bytes: (t) => (t < 12 * HOUR ? GIB : 4 * GIB) }).data.total_bytes).toBe(4 * GIB);
  });

  test("has Wilson's interval, and leaves out what the reference shows to be chance", () => {
    const { share, low, high } = excessShare({ hits: 300, count: 1000 }, { hits: 0, count: 1e9 });
    expect([share, low, high]).toEqual([0.3, expect.closeTo(0.2724, 4), expect.closeTo(0.3291, 4)]);
    expect(excessShare({ hits: 550, count: 1000 }, { hits: 100, count: 1000 }).share).toBeCloseTo(0.5);
  });

  test('of several folders is weighed by their bytes', () => {
    const [slow, healthy] = [judged({ addedUs: () => 5000 }).data, judged({ bytes: () => 300 * GIB }).data];
    expect(combinedData([slow, healthy])).toMatchObject({
      total_bytes: 400 * GIB,
      slow_bytes: 100 * GIB,
      slow_share: 0.25,
    });
    const ofDrive = (folder, device) =>
      dataOfDrive([
        { source: '/srv', data: folder },
        { source: 'range:0+1', data: device },
      ]);
    expect([ofDrive(healthy, slow), ofDrive(slow, { ...slow, total_bytes: 99 * GIB })]).toEqual([slow, slow]);
  });
});

describe('messages', () => {
  test('tell within a day that the share has grown, and that the data is fast again', () => {
    const share = (t) => (t < 10 * DAY ? 0.2 : t < 20 * DAY ? 0.6 : 0);
    const messages = withoutReminders(messagesOf({ days: 25, addedUs: oldestSlow(share) }));
    expect(messages.map(({ event, day }) => [event, Math.floor(day)])).toEqual([
      ['raised', 0],
      ['worsened', 10],
      ['resolved', 20],
    ]);
    expect(messages[1].findings[0].summary).toMatch(/slower, up from [12]\d(\.\d)? GiB a week ago\./);
  });

  test('are few while the share stands, and at most 20 in a year in which it keeps growing', () => {
    expect(withoutReminders(messagesOf({ days: 60, addedUs: oldestSlow(() => 0.3) })).length).toBeLessThanOrEqual(2);
    const messages = messagesOf({ days: 364, addedUs: oldestSlow((t) => t / (364 * DAY)) });
    expect(messages.length).toBeLessThanOrEqual(20);
    expect(messages.at(-1).findings[0].slow_share).toBeGreaterThan(0.8);
  });

  test('give no all-clear while the slow data only cannot be sampled', () => {
    const isHidden = (t) => t > 2 * DAY && t < 4 * DAY;
    const options = {
      days: 8,
      addedUs: oldestSlow((t) => (isHidden(t) || t > 6 * DAY ? 0 : 0.3)),
      unmeasuredShare: (t) => (isHidden(t) ? 0.3 : 0),
    };
    expect(withoutReminders(messagesOf(options)).map(({ event, day }) => [event, Math.floor(day)])).toEqual([
      ['raised', 0],
      ['resolved', 6],
    ]);
  });

  test('stop when the share is accepted, until it grows', () => {
    const accept = (detectors, findings, { time }) => {
      if (time !== START + 2 * DAY) return;
      detectors.follow([{ afterId: 0, accepted: [...findings.values()][0] }], 0);
      findings.clear();
    };
    const messages = messagesOf({ days: 12, addedUs: oldestSlow((t) => (t < 10 * DAY ? 0.3 : 0.6)) }, accept);
    expect(withoutReminders(messages).map(({ event, day }) => [event, Math.floor(day)])).toEqual([
      ['raised', 0],
      ['raised', 10],
    ]);
  });

  test("keep a folder's name as text, and quote it for the shell", () => {
    const { findings } = judged({ file: "/srv/it's <b>", addedUs: () => 5000, locationOf: () => '<!channel>' });
    const text = textOf({ event: 'raised', findings }, { quote: (name) => `[${name}]`, maxBytes: 4000 });
    expect(text).toContain("mostly in [/srv/it's <b>/<!channel>].");
    expect(text).toContain(`\nTo cure it: ssdwatch refresh '/srv/it'"'"'s <b>'\n`);
  });
});

describe('a finding', () => {
  test('on a device names ranges, and ends when the data is fast again', () => {
    const device = { file: `range:0+${64 * GIB}`, locationOf: () => '3', days: 3 };
    const addedUs = oldestSlow((t) => (t < DAY ? 0.1 : 0));
    expect(judged({ ...device, days: 1, addedUs }).findings).toMatchObject([
      { ranges: [{ offset_bytes: 3 * GIB, length_bytes: GIB }], slow_share: expect.closeTo(0.1, 1) },
    ]);
    const followed = comparisons(randomFrom(1), { days: 3 }).map((reading) => ({
      ...reading,
      host: 'store-7',
      drive: 'ssd',
    }));
    const ranges = followed
      .filter(({ mode, file }) => mode === 'paired' && file.startsWith('aging'))
      .map((reading) => ({ ...reading, file: `range:${reading.file.at(-1)}000+1000` }));
    const findings = replay(merged([...slices(randomFrom(1), { ...device, addedUs })], ranges));
    expect(findings).toMatchObject([
      { resolution: 'recovered', resolved_at: expect.toSatisfy((time) => Date.parse(time) > START + DAY) },
    ]);
  });

  test('ends when its survey has stopped while the comparisons go on', () => {
    const followed = comparisons(randomFrom(1), { days: 30 }).map((reading) => ({
      ...reading,
      host: 'store-7',
      drive: 'ssd',
    }));
    const findings = replay(merged([...slices(randomFrom(1), { days: 1, addedUs: () => 5000 })], followed));
    expect(findings).toMatchObject([{ dir: '/srv/data', resolution: 'no-longer-watched' }]);
  });
});

describe('a series', () => {
  const readings = [
    ...slices(randomFrom(1), { days: 1, addedUs: oldestSlow(() => 0.3), locationOf: () => 'a "b", ü;=c' }),
  ];
  const csv = SERIES_HEADER + formatSeriesRows(readings);

  test('gives the findings of the readings that it was written from', () => {
    expect(replay(new SeriesReader().read(csv, true))).toEqual(replay(readings));
  });

  test.each([
    ['cut short', (text) => text.replace(']}",', '",')],
    ['with a count that is out of all proportion', (text) => text.replace(/\[0,\d+\]/, '[0,999999999999]')],
    ['without the time of its reference', (text) => text.replace('[256,600],', '')],
  ])('is refused with its line if a slice is %s', (_, edit) => {
    expect(() => new SeriesReader().read(edit(csv), true)).toThrow(/^line \d+: survey_samples is not as/);
  });
});

describe('the catalog', () => {
  const volume = { mount: { options: 'rw' } };
  const statsOf = (size, more) => ({ size, blocks: Math.ceil(size / 512), nlink: 1, uid: process.getuid(), ...more });

  test('stands for many small files and a few large ones by their bytes, in bounded space', () => {
    const builder = new CatalogBuilder('/d', volume, seededRandom(1));
    for (let at = 0; at < 200_000; at++)
      builder.add(Buffer.from(`/d/${at % 4 ? 'small' : 'other'}/${at}`), statsOf(at % 4 ? 4096 : 12_288));
    builder.add(Buffer.from('/d/large/one'), statsOf(200_000 * 6144));
    const { files, bytes } = builder.catalog();
    const shareOf = (folder) =>
      files.reduce((total, [path, weight]) => total + (path.startsWith(folder) ? weight : 0), 0) / bytes;
    expect([files.length, bytes]).toEqual([8192, 400_000 * 6144]);
    expect(['small', 'other', 'large'].map(shareOf)).toEqual(
      [0.25, 0.25, 0.5].map((share) => expect.closeTo(share, 1.6)),
    );
  });

  test('counts no holes, and a file with several names once', () => {
    const builder = new CatalogBuilder('/', volume);
    builder.add(Buffer.from('/thin'), statsOf(GIB, { blocks: 16 }));
    for (const name of ['/a', '/\xff']) builder.add(Buffer.from(name, 'latin1'), statsOf(1000, { nlink: 2 }));
    expect(builder.catalog()).toMatchObject({
      bytes: 9192,
      files: [
        ['thin', 8192],
        ['a', 500],
        ['\xff', 500],
      ],
    });
  });
});

test.each([
  [100, 0.5, 0, 4096],
  [65_536, 0.9, 0, 65_536],
  [100_000, 0.9, 36_864, 65_536],
  [2 ** 20, 0.6, 2 ** 19, 2 ** 18],
])('a file of %d bytes is read at %d of its length with one aligned request', (lengthBytes, share, offset, bytes) => {
  expect(requestAt([{ logicalBytes: 0, lengthBytes }], share)).toEqual({ offset, bytes });
});
