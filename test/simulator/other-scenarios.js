import { DAY, HOUR, MINUTE, merged, passive, pulses, rounds, START } from './histories.js';
import { hostDelays, pacedPulses } from './paced-pulses.js';

/** The running total of writes whose rate swings about `bytesPerMs`. */
function writes(random, bytesPerMs) {
  const omega = (2 * Math.PI) / (random.between(9, 26) * HOUR);
  return (t) => Math.round(bytesPerMs * (t + (0.6 * (1 - Math.cos(omega * t))) / omega));
}

function byClock(random, { missed = 0, effect = () => ({}) }) {
  const [period, written] = [random.between(110, 150) * MINUTE, writes(random, 100)];
  const starts = [random.between(0.3, 1) * period];
  while (starts.at(-1) < 2 * DAY) starts.push(starts.at(-1) + period * (1 + random.normal(0.02)));
  const episodes = starts.filter(() => !random.chance(missed)).map((start) => [start, start + 5 * MINUTE]);
  const readings = pulses(random, {
    days: 2,
    episodes,
    effect: (pulse) => ({ drive_written_bytes: written(pulse.t), ...effect(pulse) }),
  });
  const isNear = (time) =>
    starts.some((start) => start > 2 * DAY - period / 5 && Math.abs(Date.parse(time) - START - start) < period / 8);
  const want = {
    kind: 'temporal',
    trigger: 'time',
    period_s: period / 1000,
    duration_s: 300,
    loss: 0.14,
    next_at: isNear,
  };
  return { readings, expected: [want] };
}

function byWrites(random, resetAt) {
  const written = writes(random, 120e6 / (18 * MINUTE));
  const episodes = [];
  for (let t = 0; t < 2 * DAY; t += 5000) {
    if (Math.floor(written(t + 5000) / 120e6) > Math.floor(written(t) / 120e6)) episodes.push([t, t + 90_000]);
  }
  const effect = ({ t }) => ({ drive_written_bytes: written(t) - (t > resetAt ? written(resetAt) : 0) });
  const expected = [{ kind: 'temporal', trigger: 'writes', period_bytes: 120e6, period_s: null, duration_s: 90 }];
  return { readings: pulses(random, { days: 2, episodes, effect }), expected };
}

/** Four minutes of pulses every 300 ms, on a host whose own delays reach most of them. */
function amongDelays(random, { stallTimesDelay, burstsEveryMs, lengthMs = 4 * MINUTE }) {
  const requestUs = random.between(100, 1000);
  const upToUs = requestUs * random.between(2, 12);
  const host = hostDelays(random, { chance: random.between(0.005, 0.03), upToUs, burstsEveryMs });
  const [periodMs, phaseMs] = [random.between(18_000, 24_000), random.between(0, 24_000)];
  const stallUs = (t) => ((t + phaseMs) % periodMs < 5000 && random.chance(0.02) ? upToUs * stallTimesDelay : 0);
  const readings = pacedPulses(random, {
    paceOf: () => ({ bytes: 2 ** 24, nextGapMs: () => random.between(240, 360) }),
    lengthMs,
    requestUs,
    drive: (t) => ({ delayUs: () => host(t) + stallUs(t) }),
  });
  return {
    readings,
    expected: stallTimesDelay ? [{ kind: 'temporal', trigger: 'time', period_s: periodMs / 1000 }] : [],
  };
}

/** The thesis's episodes and two healthy hosts, read at the pace that `pulsePace` of the daemon gives by default. */
export function defaultPaceScenarios(pulsePace) {
  const history = (random, { isStalling = () => false, written = writes(random, 100), noise = {}, days = 2 }) => {
    const requestUs = random.between(100, 650);
    const host = hostDelays(random, { chance: 0.0003, upToUs: 6 * requestUs, ...noise });
    const drive = (t) => {
      const chance = isStalling(t) ? 0.04 : 0;
      return { drive_written_bytes: written(t), delayUs: () => host(t) + (random.chance(chance) ? 4 * requestUs : 0) };
    };
    const paceOf = (...sources) => pulsePace('auto', ...sources);
    return pacedPulses(random, { paceOf, lengthMs: days * DAY, requestUs, drive });
  };
  const every130Minutes = (random, noise) => {
    const starts = [random.between(0, 130) * MINUTE];
    while (starts.at(-1) < 2 * DAY) starts.push(starts.at(-1) + 130 * MINUTE * (1 + random.normal(0.02)));
    const isStalling = (t) => starts.some((start) => t >= start && t < start + 5 * MINUTE);
    const want = { kind: 'temporal', trigger: 'time', period_s: 7800, duration_s: 300, loss: 0.14 };
    return { readings: history(random, { isStalling, noise }), expected: [want] };
  };
  return {
    'a quiet host': (random) => ({ readings: history(random, { days: 10 }), expected: [] }),
    'a noisy host, with bursts of load': (random) => {
      const noise = { chance: random.between(0.001, 0.03), burstsEveryMs: random.between(10, 120) * MINUTE };
      return { readings: history(random, { days: 10, noise }), expected: [] };
    },
    '5 min every 130 min': (random) => every130Minutes(random, {}),
    '5 min every 130 min, among bursts of load': (random) => every130Minutes(random, { burstsEveryMs: 3 * HOUR }),
    '90 s after every 120 MB written': (random) => {
      const written = writes(random, 120e6 / (18 * MINUTE));
      const isStalling = (t) => Math.floor(written(t) / 120e6) > Math.floor(written(t - 90_000) / 120e6);
      const want = { kind: 'temporal', trigger: 'writes', period_bytes: 120e6, duration_s: 90, loss: 0.14 };
      return { readings: history(random, { isStalling, written }), expected: [want] };
    },
  };
}

const hourlyFor = (length) => (t) => t % HOUR < length;

export const OTHER_SCENARIOS = {
  'healthy pulses': (random) => ({ readings: pulses(random, { days: 10, episodes: [] }), expected: [] }),
  'random stalls': (random) => {
    const episodes = Array.from({ length: 24 }, () => random.between(0, 2 * DAY)).map((start) => [
      start,
      start + 4 * MINUTE,
    ]);
    const want = {
      kind: 'temporal',
      trigger: 'unknown',
      period_s: null,
      period_bytes: null,
      next_at: null,
      status: () => true,
    };
    const written = writes(random, 100);
    return {
      readings: pulses(random, { days: 2, episodes, effect: ({ t }) => ({ drive_written_bytes: written(t) }) }),
      expected: [want],
    };
  },
  "another program's cron job": (random) => {
    const effect = ({ t }) =>
      hourlyFor(5 * MINUTE)(t) ? { stalls: true, foreign_bytes: Math.round(random.between(3e6, 3e7)) } : {};
    return { readings: pulses(random, { days: 3, episodes: [], effect }), expected: [] };
  },
  'a cron job on a busy drive': (random) => {
    const effect = ({ t }) => ({
      stalls: hourlyFor(5 * MINUTE)(t),
      foreign_bytes: Math.round((hourlyFor(5 * MINUTE)(t) ? 5e6 : 2e6) * random.between(0.9, 1.1)),
    });
    return { readings: pulses(random, { days: 3, episodes: [], effect }), expected: [] };
  },
  "the monitor's own rounds": (random) => {
    const stalled = pulses(random, {
      days: 3,
      episodes: [],
      effect: ({ t }) => ({ stalls: hourlyFor(2 * MINUTE)(t) }),
    });
    return { readings: merged(stalled, rounds(random, { days: 3 })), expected: [] };
  },
  "stalls just over the host's delays": (random) => amongDelays(random, { stallTimesDelay: random.between(1.4, 2) }),
  "stalls far over the host's delays and bursts": (random) =>
    amongDelays(random, { stallTimesDelay: random.between(4, 10), burstsEveryMs: MINUTE }),
  "the host's delays and bursts alone": (random) =>
    amongDelays(random, { stallTimesDelay: 0, burstsEveryMs: random.between(0.3, 3) * MINUTE, lengthMs: HOUR }),
  'episodes by the clock': (random) => byClock(random, {}),
  'episodes, some missed, and a gap': (random) =>
    byClock(random, { missed: 0.2, effect: ({ t }) => ({ skip: t > 14 * HOUR && t < 25 * HOUR }) }),
  'episodes, always busy': (random) =>
    byClock(random, { effect: () => ({ foreign_bytes: Math.round(random.between(1e6, 4e6)), flags: 'contended' }) }),
  'episodes by writes': (random) => byWrites(random, Number.POSITIVE_INFINITY),
  'episodes by writes, and a reboot': (random) => byWrites(random, 41 * HOUR),
  'episodes that stop': (random) => {
    const episodes = Array.from({ length: 12 }, (_, index) => (index + 0.5) * HOUR).map((start) => [
      start,
      start + 5 * MINUTE,
    ]);
    return {
      readings: pulses(random, { days: 2, episodes }),
      expected: [{ kind: 'temporal', status: 'resolved', period_s: 3600 }],
    };
  },
  'episodes that always hit one file': (random) => {
    const isStalled = (t) => t > 3 * DAY && (t + 3 * MINUTE) % HOUR < 5 * MINUTE;
    const stalled = pulses(random, { days: 5, episodes: [], effect: ({ t }) => ({ stalls: isStalled(t) }) });
    const reads = rounds(random, {
      days: 5,
      effect: ({ t, file }) => ({ kept: isStalled(t) && file === 'aging-1' ? 0.8 : 1 }),
    });
    return { readings: merged(stalled, reads), expected: [], tolerated: ['temporal'] };
  },

  'one slow drive among busy, idle and absent peers': (random) => {
    const ratio = random.between(1.4, 4);
    const quirks = [{ latency: ratio }, { load: 3 }, { load: 0.0005, latency: 9 }, { load: 0.2 }, { latency: 1.1 }];
    const effect = ({ t, drive }) => ({
      ...quirks[drive],
      skip: t % DAY > 5 * HOUR || (drive === 6 && t > DAY) || random.chance(0.1),
    });
    return {
      readings: passive(random, { days: 4, effect }),
      expected: [{ kind: 'slow-drive', drive: 'ssd-0', latency_ratio: ratio }],
    };
  },
  'a slower model, and an hour of trouble': (random) => {
    const effect = ({ t, drive }) =>
      drive < 3 ? { model: 'slow', latency: 3 } : { latency: drive === 5 && t > DAY && t < DAY + HOUR ? 10 : 1 };
    return { readings: passive(random, { days: 2, effect }), expected: [] };
  },
  'one fast drive of three': (random) => ({
    readings: passive(random, { days: 2, effect: ({ drive }) => ({ skip: drive > 2, latency: drive ? 1 : 0.5 }) }),
    expected: [],
  }),
  'one slow drive on an idle host': (random) => {
    const drives = [1000, 1040, 970, 500].map((speed, drive) =>
      rounds(random, { days: 4, speed, effect: () => ({ drive: `ssd-${drive}` }) }),
    );
    return { readings: merged(...drives), expected: [{ kind: 'slow-drive', drive: 'ssd-3', latency_ratio: 2 }] };
  },
};
