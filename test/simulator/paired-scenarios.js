import { comparisons } from './comparisons.js';
import { AGING, DAY, HOUR, ramp } from './histories.js';

const healthy = (random, options) => ({ readings: comparisons(random, options), expected: [] });
const installedLate = { role: 'tracked', written: () => -200 * DAY };
const officeHours = ({ t }) => (t % DAY >= 9 * HOUR && t % DAY < 18 * HOUR ? 0.4 : 0);
const cachedFor = (random, most) => {
  const [foldsAt, factor] = [random.between(0.1, 3.8) * DAY, random.between(1.15, most)];
  return ({ age }) => (age > foldsAt ? factor : 1);
};

/** One file's requests take `factor` times as long, from some day on. */
function step(
  random,
  { factor, within, days = 12, onsetDay = random.between(2, 8), also = () => 1, until, want, ...options },
) {
  const onset = onsetDay * DAY;
  const slower = (read) => (read.file === 'aging-3' && read.t > onset && !(read.t >= until) ? factor : also(read));
  const expected = [
    { kind: 'permanent', file: 'aging-3', onset, within, onset_known: true, severity: 'warning', ...want },
  ];
  return { readings: comparisons(random, { days, slower, ...options }), expected };
}

const each = (want) => AGING.map((file) => ({ kind: 'permanent', file, ...want }));

/** The default schedule, without the comparisons that the daemon adds when it suspects a file. */
export const PAIRED_SCENARIOS = {
  'paired: healthy year': (random) =>
    healthy(random, { days: 365, busy: ({ t }) => officeHours({ t }) + (t > 100 * DAY && t < 200 * DAY ? 0.3 : 0) }),
  'paired: new data fast for days': (random) => healthy(random, { days: 45, slower: cachedFor(random, 2.5) }),
  'paired: new data fast beside old files': (random) =>
    healthy(random, {
      days: 20,
      files: [...AGING, 'old-1', 'old-2', 'old-3'],
      written: ({ file }) => (file.startsWith('old') ? -200 * DAY : 0),
      slower: cachedFor(random, 3),
    }),
  'paired: a file that is always being written to': (random) =>
    healthy(random, {
      ...installedLate,
      days: 20,
      written: ({ t, file }) => (file === 'aging-1' ? t : -200 * DAY),
      slower: cachedFor(random, 3),
    }),
  'paired: an old file is touched as a reference is renewed': (random) =>
    healthy(random, {
      ...installedLate,
      days: 18,
      written: ({ t, file }) => (file === 'aging-1' && t > 12 * DAY ? 12 * DAY : -200 * DAY),
      slower: ({ file, age }) => (AGING.includes(file) || age > 3 * DAY ? 2.5 : 1),
    }),
  'paired: a file settles when fresh data has left the cache': (random) =>
    healthy(random, {
      days: 32,
      written: ({ t, file }) => (file === 'aging-3' && t > 12.3 * DAY ? 12.3 * DAY : 0),
      slower: ({ age }) => (age > 3 * DAY ? 2.5 : 1),
    }),

  "paired: the thesis's slowdown": (random) =>
    step(random, { factor: 1.33, within: 4 * HOUR, want: { latency_ratio: 1.33, loss: 0.13, modes: ['buffered'] } }),
  'paired: 12% longer': (random) => step(random, { factor: 1.12, within: 36 * HOUR, want: { latency_ratio: 1.12 } }),
  'paired: a slow quarter': (random) =>
    step(random, {
      factor: Array.from({ length: 16 }, (_, region) => (region >= 6 && region < 10 ? 2 : 1)),
      within: 12 * HOUR,
      want: {
        slow_regions: ([region, ...others]) =>
          region?.from_fraction === 6 / 16 && region.to_fraction === 10 / 16 && others.length === 0,
      },
    }),
  'paired: load arrives, then a step': (random) =>
    step(random, {
      factor: 1.6,
      within: 12 * HOUR,
      days: 22,
      onsetDay: 16.3,
      busy: ({ t }) => (t > 10 * DAY ? 0.45 : 0),
    }),
  'paired: a sensor fails, then a step': (random) =>
    step(random, {
      factor: 1.33,
      within: 4 * HOUR,
      onsetDay: 7.4,
      columns: ({ t }) => t > DAY && t < 2 * DAY && { temperature_c: -273.1 },
    }),
  'paired: a slow file is touched': (random) =>
    step(random, {
      ...installedLate,
      factor: 1.4,
      within: 4 * HOUR,
      days: 16,
      written: ({ t, file }) => (file === 'aging-3' && t >= 9 * DAY ? 9 * DAY : -200 * DAY),
    }),
  'paired: a slow file is rewritten': (random) =>
    step(random, {
      factor: 1.6,
      within: 4 * HOUR,
      until: 10 * DAY,
      written: ({ t, file }) => (file === 'aging-3' && t >= 10 * DAY ? 10 * DAY : 0),
      want: { status: 'resolved', resolution: 'recovered', latency_ratio: 1.6 },
    }),
  'paired: a file is refreshed as the drive cools for good': (random) =>
    step(random, {
      factor: 1.6,
      within: 4 * HOUR,
      days: 36,
      until: 14 * DAY,
      columns: ({ t }) => t < 14 * DAY && { temperature_c: 44 + random.normal() },
      want: { status: 'resolved', loss: 0.21 },
    }),
  'paired: the host is renamed': (random) =>
    step(random, {
      factor: 1.4,
      within: 4 * HOUR,
      columns: ({ t }) => ({ host: t < 9 * DAY ? 'before' : 'after' }),
      want: { host: 'after' },
    }),
  'paired: only rounds show it': (random) => {
    const onset = random.between(8, 12) * DAY;
    const columns = ({ t, file, mode }) => file === 'aging-3' && mode === 'buffered' && t > onset && { kept: 0.8 };
    const expected = [{ kind: 'permanent', file: 'aging-3', onset, within: 3 * DAY, loss: 0.2, modes: ['buffered'] }];
    return { readings: comparisons(random, { days: 18, columns }), expected };
  },

  'paired: all slow from the start': (random) => ({
    readings: comparisons(random, { ...installedLate, days: 6, slower: ({ file }) => (AGING.includes(file) ? 5 : 1) }),
    expected: each({ onset: 0, within: 4 * HOUR, onset_known: false, latency_ratio: 5 }),
  }),
  'paired: one slow from the start': (random) => ({
    readings: comparisons(random, { ...installedLate, days: 6, slower: ({ file }) => (file === 'aging-3' ? 1.5 : 1) }),
    expected: [
      { kind: 'permanent', file: 'aging-3', onset: 0, within: 5 * HOUR, onset_known: false, latency_ratio: 1.5 },
    ],
  }),
  'paired: all a little slow from the start': (random) => ({
    readings: comparisons(random, {
      ...installedLate,
      days: 8,
      slower: ({ file }) => (AGING.includes(file) ? 1.6 : 1),
    }),
    expected: each({ onset_known: false, latency_ratio: 1.6 }),
  }),
  'paired: all data ages, twice': (random) => {
    const [from, factor, cached] = [random.between(10, 14) * DAY, random.between(2, 5), cachedFor(random, 2)];
    const slower = (read) => cached(read) * (1 + (factor - 1) * ramp(read.age, from, 10 * DAY));
    return {
      readings: comparisons(random, { days: 60, slower, written: ({ t }) => (t >= 30 * DAY ? 30 * DAY : 0) }),
      expected: [
        ...each({ onset: from, within: 4 * DAY, status: 'resolved' }),
        ...each({ onset: 30 * DAY + from, within: 4 * DAY }),
      ],
    };
  },
  'paired: most files are refreshed, and are fast for days': (random) => {
    const slower = ({ t, file, age }) => {
      const isRefreshed = AGING.slice(1).includes(file);
      if (isRefreshed && t > 8 * DAY && t < 12 * DAY) return 6;
      return (isRefreshed && t >= 12 * DAY ? t - 12 * DAY : age) < 3 * DAY ? 1 : 2;
    };
    return {
      readings: comparisons(random, { days: 20, slower }),
      expected: each({ onset: 8 * DAY, within: DAY, status: 'resolved' }).slice(1),
    };
  },
  'paired: old data slow only while hot': (random) => {
    const isHot = (t) => t > 20 * DAY && t % DAY >= 12 * HOUR && t % DAY < 18 * HOUR;
    const slower = ({ t, age }) => (isHot(t) && age > 15 * DAY ? 1.63 : 1);
    return {
      readings: comparisons(random, { days: 40, slower, columns: ({ t }) => isHot(t) && { temperature_c: 52 } }),
      expected: each({ onset: 20.5 * DAY, within: DAY, latency_ratio: 1.63, summary: /Heat makes it worse/ }),
    };
  },
  'paired: the drive recovers under a source that reads lower': (random) => ({
    readings: comparisons(random, {
      days: 26,
      slower: ({ t }) => (t > 8 * DAY && t < 13 * DAY ? 2 : 1),
      columns: ({ t }) => (t < 11 * DAY ? { source: 'tracefs' } : { source: 'reader', kept: 0.8 }),
    }),
    expected: [{ kind: 'drive-wide', onset: 8 * DAY, within: 2 * DAY, status: 'resolved' }],
  }),
  'paired: the whole drive slows': (random) => {
    const [onset, factor] = [random.between(6, 10) * DAY, random.between(1.6, 2.5)];
    return {
      readings: comparisons(random, { days: 16, slower: ({ t }) => (t > onset ? factor : 1) }),
      expected: [{ kind: 'drive-wide', onset, within: 2 * DAY }],
    };
  },
};
