import { comparisons } from './comparisons.js';
import { AGING, DAY, HOUR, MINUTE, passive, ramp, rounds, START } from './histories.js';

const OLD = ['old-1', 'old-2'];
const installedLate = { role: 'tracked', written: () => -200 * DAY };
const besideOldFiles = { files: [...AGING, ...OLD], written: ({ file }) => (OLD.includes(file) ? -200 * DAY : 0) };
/** Nothing but findings at `info` may come of it. */
const harmless = (random, options) => ({ readings: comparisons(random, options), expected: [], mayBeCacheStep: true });
const endsWithin = (curedAt, withinMs) => (time) => Date.parse(time) - START - curedAt <= withinMs;

function cachedForWeeks(random) {
  const [foldsAt, factor] = [random.between(6, 21) * DAY, random.between(1.15, 1.5)];
  return ({ age }) => (age > foldsAt ? factor : 1);
}

function weakFromTheStart(random, options) {
  return {
    readings: comparisons(random, {
      ...besideOldFiles,
      days: 6,
      weak: ({ file }) => 0.1 * OLD.includes(file),
      ...options,
    }),
    expected: OLD.map((file) => ({
      kind: 'permanent',
      file,
      severity: 'warning',
      onset: 0,
      within: 2 * DAY,
      onset_known: false,
      loss: (loss) => loss > 0.15,
    })),
  };
}

/** `aging-3` is slow from day 5 and is refreshed on day 10, under its old time. */
function refreshed(random, { factor = 1, share = 0, endsWithinMs = 6 * HOUR, ...options }) {
  const isSlow = ({ t, file }) => file === 'aging-3' && t > 5.3 * DAY && t < 10 * DAY;
  const [slower, weak] = [(read) => (isSlow(read) ? factor : 1), (read) => (isSlow(read) ? share : 0)];
  return {
    readings: comparisons(random, { ...installedLate, days: 24, slower, weak, ...options }),
    expected: [
      {
        kind: 'permanent',
        file: 'aging-3',
        severity: 'warning',
        status: 'resolved',
        resolved_at: endsWithin(10 * DAY, endsWithinMs),
      },
    ],
  };
}

/** Healthy flash, aging in a minority of requests, and findings that must end. */
export const FLASH_SCENARIOS = {
  'flash: in the SLC cache for weeks': (random) => harmless(random, { days: 60, slower: cachedForWeeks(random) }),
  'flash: in the cache for weeks, beside old files': (random) =>
    harmless(random, { ...besideOldFiles, days: 40, slower: cachedForWeeks(random) }),
  'flash: one large write empties the cache': (random) => {
    const [when, factor] = [random.between(10, 25) * DAY, random.between(1.15, 1.5)];
    const slower = ({ t, age }) => (t - age < when && when <= t ? factor : 1);
    return { ...harmless(random, { days: 45, slower }), tolerated: ['drive-wide'] };
  },
  'flash: each write lands well or badly': (random) => harmless(random, { days: 90, placement: 0.06 }),
  "flash: the thesis's slowdown after the cache step": (random) => {
    const cached = cachedForWeeks(random);
    const slower = (read) => cached(read) * (read.file === 'aging-3' && read.t > 26 * DAY ? 1.33 : 1);
    const expected = [{ kind: 'permanent', file: 'aging-3', severity: 'warning' }];
    return { ...harmless(random, { days: 30, slower }), expected };
  },
  'flash: a small step that goes on growing': (random) => ({
    readings: comparisons(random, {
      days: 40,
      slower: ({ age }) => (age > 12 * DAY ? 1.2 + 0.6 * ramp(age, 16 * DAY, 20 * DAY) : 1),
    }),
    expected: AGING.map((file) => ({ kind: 'permanent', file, severity: 'warning' })),
  }),
  'flash: all old data decays for months': (random) => {
    const onset = random.between(33, 50) * DAY;
    const slower = ({ age }) => 1 + ramp(age, onset, 120 * DAY);
    return {
      readings: comparisons(random, { days: 130, slower }),
      expected: AGING.map((file) => ({
        kind: 'permanent',
        file,
        severity: 'warning',
        onset,
        within: 40 * DAY,
        onsetWithin: 7 * DAY,
      })),
    };
  },
  'flash: all old data decays for months, in rounds alone': (random) => {
    const onset = random.between(15, 30) * DAY;
    const effect = ({ t, file }) => ({ kept: file === 'control' ? 1 : 1 - 0.5 * ramp(t, onset, 90 * DAY) });
    return {
      readings: rounds(random, { days: 90, effect }),
      expected: AGING.map((file) => ({
        kind: 'permanent',
        file,
        severity: 'warning',
        onset,
        within: 50 * DAY,
        onsetWithin: 7 * DAY,
      })),
    };
  },

  'flash: one request in ten is slow from the start': (random) => weakFromTheStart(random, {}),
  'flash: one request in ten is slow from the start, under load': (random) =>
    weakFromTheStart(random, { busy: () => 0.33 }),
  'flash: one request in ten is slow, with no confirmed mean': (random) =>
    weakFromTheStart(random, { isConfirmed: false }),
  'flash: one request in ten slows': (random) => {
    const onset = random.between(5, 8) * DAY;
    return {
      readings: comparisons(random, { days: 12, weak: ({ t, file }) => 0.1 * (file === 'aging-3' && t > onset) }),
      expected: [
        { kind: 'permanent', file: 'aging-3', severity: 'warning', onset, within: 12 * HOUR, onset_known: true },
      ],
    };
  },
  'flash: one request in ten slows in all old data': (random) => ({
    readings: comparisons(random, { days: 20, weak: ({ age }) => 0.1 * (age > 14 * DAY) }),
    expected: AGING.map((file) => ({ kind: 'permanent', file, severity: 'warning', onset: 14 * DAY, within: DAY })),
  }),

  'flash: a slow file is refreshed': (random) => refreshed(random, { factor: 6 }),
  "flash: the thesis's slowdown is refreshed": (random) => refreshed(random, { factor: 1.33 }),
  'flash: weak requests are refreshed': (random) => refreshed(random, { share: 0.1 }),
  'flash: a slow file is refreshed under load': (random) => refreshed(random, { factor: 3, busy: () => 0.33 }),
  'flash: a slow file comes into use, and is refreshed': (random) =>
    refreshed(random, {
      factor: 2,
      columns: ({ t, file, mode }) => ({ skip: file === 'aging-3' && mode === 'buffered' && t > 9 * DAY }),
    }),
  'flash: comparisons are turned off, and a slow file is refreshed': (random) =>
    refreshed(random, {
      factor: 3,
      endsWithinMs: 5 * DAY,
      columns: ({ t, mode }) => ({ skip: mode === 'paired' && t > 9 * DAY }),
    }),
  'flash: comparisons are turned off, and a file that has always been slow stays so': (random) => ({
    readings: comparisons(random, {
      ...installedLate,
      days: 24,
      slower: ({ file }) => (file === 'aging-3' ? 2.5 : 1),
      columns: ({ t, mode }) => ({ skip: mode === 'paired' && t > 9 * DAY }),
    }),
    expected: [{ kind: 'permanent', file: 'aging-3', severity: 'warning' }],
  }),
  'flash: comparisons are turned off, and the drive recovers': (random) => ({
    readings: comparisons(random, {
      days: 22,
      slower: ({ t }) => (t > 6 * DAY && t < 12 * DAY ? 2 : 1),
      columns: ({ t, mode }) => ({ skip: mode === 'paired' && t > 10 * DAY }),
    }),
    expected: [{ kind: 'drive-wide', status: 'resolved' }],
  }),
  "flash: a slow drive's source of timings changes, and it is cured": (random) => {
    const effect = ({ t, drive }) =>
      drive === 0 ? { latency: t < 2 * DAY ? 3 : 1, source: t > 0 && t < DAY ? undefined : 'reader' } : {};
    return {
      readings: passive(random, { days: 3, effect }),
      expected: [{ kind: 'slow-drive', drive: 'ssd-0', status: 'resolved' }],
    };
  },
  'flash: the clock jumps by a year, and back by a month': (random) => {
    const offsetOf = (t) => (t > 14 * DAY + 30 * MINUTE ? 335 * DAY : t > 2 * DAY + 30 * MINUTE ? 365 * DAY : 0);
    const jumped = (time) => time + offsetOf(time - START);
    const slower = ({ age }) => (age > 12 * HOUR ? 1.3 : 1);
    const readings = comparisons(random, { days: 24, slower }).map((reading) => ({
      ...reading,
      time: jumped(reading.time),
      written_at: jumped(reading.written_at),
    }));
    return { readings, expected: [] };
  },
};
