import { AGING, DAY, drift, HOUR, ramp, rounds } from './histories.js';

/** One file loses `loss` of its buffered speed within an hour. `also` adds a second effect to every read. */
function step(random, { loss = 0.13, within = 24 * HOUR, file = 'aging-3', also = () => ({}), onsetDay, ...options }) {
  const onset = (onsetDay ?? random.between(4, 9)) * DAY;
  const effect = (read) => {
    const { kept = 1, ...rest } = also(read) ?? {};
    const own = read.file === file && read.mode === 'buffered' ? 1 - loss * ramp(read.t, onset, 0.8 * HOUR) : 1;
    return { ...rest, kept: kept * own };
  };
  const expected = [{ kind: 'permanent', file, onset, loss, within, modes: ['buffered'] }];
  return { readings: rounds(random, { days: 14, effect, ...options }), expected };
}

/** Several files slow in both modes, over `length`. */
function together(random, { files, loss, length = 1, within, days = 21, stagger = 0, ...options }) {
  const start = random.between(8, 14) * DAY;
  const onsets = Object.fromEntries(files.map((file) => [file, start + random.between(0, stagger)]));
  const effect = ({ t, file }) => ({
    kept: file in onsets ? 1 - loss * ramp(t, onsets[file], length) : 1,
    ...options.columns,
  });
  const expected = files.map((file) => ({
    kind: 'permanent',
    file,
    onset: onsets[file],
    loss,
    within,
    modes: ['buffered', 'direct'],
  }));
  return { readings: rounds(random, { days, effect, ...options }), expected };
}

function busy(random, share) {
  return (read) => {
    const taken = share(read, random);
    return {
      kept: 1 - taken,
      foreign_bytes: Math.round((2 ** 28 * taken) / (1 - taken)),
      flags: taken > 0.05 ? 'contended' : undefined,
    };
  };
}

/** A shared virtual disk: scatter that comes and goes, and files that sit below their peers for a dozen rounds. */
function unruly(random) {
  const [scatter, lingering] = [drift(random, 0.45, 0.997), new Map()];
  return ({ file, mode, t }) => {
    if (random.chance(0.001) && t > 3 * DAY) lingering.set(file + mode, t + 12 * HOUR);
    return { kept: Math.exp(random.normal(0.09 * Math.exp(scatter()))) * (t < lingering.get(file + mode) ? 0.79 : 1) };
  };
}

/** A disk whose speed is drawn anew for each round, for all its files alike. */
function fickle(random, days) {
  const speeds = Array.from({ length: days * 24 }, () => Math.exp(random.normal(0.2)));
  return ({ t }) => ({ kept: speeds[Math.floor(t / HOUR)] });
}

const UNRULY = { sigma: 0.01, wander: 0.06, outliers: 0, hasLatency: false };
const slcCache = ({ age }) => ({ kept: 1 + 0.3 * (1 - ramp(age, 6 * HOUR, 4 * HOUR)) });
const healthy = (random, options) => ({ readings: rounds(random, options), expected: [] });

export const ROUND_SCENARIOS = {
  'healthy year': (random) => healthy(random, { days: 365 }),
  'rate-capped volume': (random) =>
    healthy(random, {
      days: 14,
      sigma: 0,
      wander: 0,
      outliers: 0,
      effect: () => ({ kept: random.chance(0.03) ? 0.995 : 1 }),
    }),
  'busy afternoons': (random) =>
    healthy(random, {
      days: 21,
      effect: busy(random, ({ t }) => (t % DAY > DAY / 2 && t % DAY < 0.75 * DAY ? random.between(0.1, 0.5) : 0)),
    }),
  'a new workload': (random) =>
    healthy(random, { days: 28, effect: busy(random, ({ t }) => (t > 6 * DAY ? random.between(0.2, 0.35) : 0)) }),
  'hot days that spare no file': (random) => {
    const [start, cost] = [random.between(10, 20) * DAY, random.between(0.1, 0.25)];
    const effect = ({ t }) => {
      const heat = ramp(t, start, 4 * HOUR) - ramp(t, start + 3 * DAY, 4 * HOUR);
      return { kept: 1 - heat * cost, temperature_c: 35 + 20 * heat + random.normal() };
    };
    return { ...healthy(random, { days: 30, effect }), tolerated: ['drive-wide'] };
  },
  'new data fast for hours': (random) => healthy(random, { days: 30, effect: slcCache }),
  'a change of source': (random) =>
    healthy(random, {
      days: 14,
      effect: ({ t }) => (t > 6.3 * DAY ? { source: 'reader', kept: 0.7 } : { source: 'tracefs' }),
    }),
  'all but one file faster for some days': (random) =>
    healthy(random, {
      days: 25,
      sigma: 0.015,
      effect: ({ t, file }) => ({ kept: file !== 'aging-2' && t > 5 * DAY && t < 10 * DAY ? 1.1 : 1 }),
    }),
  'some files get faster': (random) =>
    healthy(random, { days: 21, effect: ({ t, file }) => ({ kept: t > 6 * DAY && file < 'aging-5' ? 1.2 : 1 }) }),
  'faster at weekends': (random) =>
    healthy(random, { days: 42, effect: ({ t }) => ({ kept: t % (7 * DAY) > 5 * DAY ? 1.15 : 1 }) }),
  'the whole drive scatters by a fifth': (random) => healthy(random, { days: 14, effect: fickle(random, 14) }),
  'noisy virtual disk': (random) => ({
    ...healthy(random, { days: 21, ...UNRULY, effect: unruly(random) }),
    tolerated: ['drive-wide'],
  }),

  '13% step': (random) => step(random, {}),
  '7% step': (random) => step(random, { loss: 0.07, within: 120 * HOUR }),
  '7% step, as the data settles': (random) => step(random, { loss: 0.07, within: 120 * HOUR, onsetDay: 3.8 }),
  '80% step': (random) => step(random, { loss: 0.8 }),
  'step, few columns': (random) =>
    step(random, {
      files: AGING,
      hasLatency: false,
      also: () => ({ written_at: undefined, temperature_c: undefined, foreign_bytes: undefined }),
    }),
  'step, rate-capped': (random) => step(random, { sigma: 0, wander: 0, outliers: 0 }),
  'step, one file alone': (random) => step(random, { files: ['aging-3'], loss: 0.25, within: 24 * HOUR }),
  'step, one peer': (random) => step(random, { files: ['aging-3', 'control'], loss: 0.2, within: 48 * HOUR }),
  'step in an outage': (random) =>
    step(random, { onsetDay: 7, within: 2.5 * DAY, also: ({ t }) => ({ skip: t > 5 * DAY && t < 8.9 * DAY }) }),
  'step, always busy': (random) =>
    step(random, { within: 48 * HOUR, also: busy(random, () => random.between(0.05, 0.3)) }),
  'step, new data fast': (random) => step(random, { also: slcCache }),
  'step after the drive got faster': (random) =>
    step(random, { onsetDay: 9.3, also: ({ t }) => ({ kept: t > 5 * DAY ? 1.25 : 1 }) }),
  'step, read daily': (random) =>
    step(random, {
      days: 45,
      files: [...AGING, 'control', 'daily'],
      file: 'daily',
      onsetDay: 25.5,
      loss: 0.2,
      within: 8 * DAY,
    }),
  'step, noisy virtual disk': (random) => {
    const made = step(random, { days: 21, loss: 0.2, within: 7 * DAY, ...UNRULY, also: unruly(random) });
    return {
      ...made,
      expected: made.expected.map((want) => ({ ...want, loss: undefined })),
      tolerated: ['drive-wide'],
    };
  },
  'a large step just after learning, with wide scatter': (random) =>
    step(random, { days: 5, onsetDay: 33 / 24, loss: 0.5, within: 2 * DAY, sigma: 0.12, hasLatency: false }),
  'step, then rewritten': (random) => {
    const rewrites = { 'aging-3': 11 * DAY };
    const made = step(random, {
      rewrites,
      also: ({ t, file, mode }) => ({
        kept: file === 'aging-3' && mode === 'buffered' && t >= 11 * DAY ? 1 / 0.87 : 1,
      }),
    });
    return { ...made, expected: made.expected.map((want) => ({ ...want, status: 'resolved' })) };
  },
  'step, then recovers': (random) => {
    const made = step(random, {
      also: ({ t, file, mode }) => ({
        kept: file === 'aging-3' && mode === 'buffered' && t >= 11 * DAY ? 1 / 0.87 : 1,
      }),
    });
    return { ...made, expected: made.expected.map((want) => ({ ...want, status: 'resolved' })) };
  },
  'most files step': (random) => together(random, { files: AGING.slice(0, 4), loss: 0.15, within: 96 * HOUR }),
  'all old files step': (random) => together(random, { files: AGING, loss: 0.15, within: 96 * HOUR }),
  'old files slow only while hot': (random) => {
    const isHot = (t) => t > 20 * DAY && t % DAY >= 8 * HOUR && t % DAY < 20 * HOUR;
    const effect = ({ t, file }) => (isHot(t) ? { kept: file === 'control' ? 1 : 0.61, temperature_c: 52 } : {});
    const want = { kind: 'permanent', onset: 20 * DAY + 8 * HOUR, within: 2 * DAY, summary: /Heat makes it worse/ };
    return { readings: rounds(random, { days: 30, effect }), expected: AGING.map((file) => ({ ...want, file })) };
  },
  'one file slides': (random) =>
    together(random, { files: ['aging-2'], loss: 0.25, length: 60 * DAY, days: 80, within: 21 * DAY }),
  'all old files slide': (random) =>
    together(random, { files: AGING, loss: 0.4, length: 42 * DAY, days: 63, within: 18 * DAY }),
  'all old files collapse': (random) =>
    together(random, {
      files: AGING,
      loss: random.between(0.5, 0.85),
      length: 21 * DAY,
      stagger: 3 * DAY,
      days: 42,
      within: 8 * DAY,
    }),

  'a new kernel slows the drive': (random) => {
    const [onset, loss] = [random.between(4, 9) * DAY, random.between(0.15, 0.4)];
    const effect = ({ t }) => (t < onset ? { kernel: '6.1' } : { kernel: '6.2', kept: 1 - loss });
    const changes = [{ what: 'kernel', from: '6.1', to: '6.2' }];
    return {
      readings: rounds(random, { days: 21, effect }),
      expected: [{ kind: 'drive-wide', onset, loss, within: DAY, changes }],
    };
  },
  'a drive that scatters by a fifth halves its speed': (random) => {
    const [onset, noise] = [random.between(6, 9) * DAY, fickle(random, 14)];
    const effect = (read) => ({ kept: noise(read).kept * (read.t >= onset ? 0.5 : 1) });
    return { readings: rounds(random, { days: 14, effect }), expected: [{ kind: 'drive-wide', onset, within: DAY }] };
  },
  'a drive that scatters by a fifth recovers': (random) => {
    const noise = fickle(random, 14);
    const effect = (read) => ({ kept: noise(read).kept * (read.t > 7 * DAY && read.t < 9 * DAY ? 0.4 : 1) });
    return { readings: rounds(random, { days: 14, effect }), expected: [{ kind: 'drive-wide', status: 'resolved' }] };
  },
  'a slow kernel is rolled back, with the readahead': (random) => {
    const effect = ({ t }) => ({ kept: t > 5 * DAY && t < 9 * DAY ? 0.7 : 1, readahead_kib: t < 9 * DAY ? 128 : 256 });
    return {
      readings: rounds(random, { days: 14, effect }),
      expected: [{ kind: 'drive-wide', status: 'resolved', loss: 0.3 }],
    };
  },
  'the drive throttles when hot': (random) => {
    const onset = random.between(4, 9) * DAY;
    const effect = ({ t }) => (t >= onset && t < onset + 2 * DAY ? { kept: 0.7, temperature_c: 70 } : {});
    const want = {
      kind: 'drive-wide',
      onset,
      loss: 0.3,
      within: 12 * HOUR,
      status: 'resolved',
      summary: /temperature went from 3\d °C to 70 °C/,
    };
    return { readings: rounds(random, { days: 21, effect }), expected: [want] };
  },
};
