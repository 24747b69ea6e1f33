import { deserialize, serialize } from 'node:v8';
import { describe, expect, test } from 'vitest';
import { Detectors, replay } from '../../dist/detect/detectors.js';
import { structuralRegions } from '../../dist/detect/regions.js';
import { comparisons } from '../simulator/comparisons.js';
import { DAY, HOUR, merged, rounds, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { SCENARIOS, score } from '../simulator/score.js';

const history = (name, seed = 1) => SCENARIOS[name](randomFrom(seed)).readings;

test('a cache step has not grown merely because its references are renewed and enter the cache', () => {
  const findings = replay(history('flash: in the cache for weeks, beside old files', 1011));
  expect(new Set(findings.map(({ severity }) => severity))).toEqual(new Set(['info']));
});

test.each([
  ['as its data settles', (readings) => readings],
  ['from its first readings on', (readings) => readings.map(({ written_at, ...undated }) => undated)],
])('a drive that only scatters is not blamed %s', (_, vary) => {
  const histories = Array.from({ length: 20 }, (_, seed) => history('the whole drive scatters by a fifth', seed));
  expect(histories.flatMap((readings) => replay(vary(readings)))).toEqual([]);
});

test('a slow spell that ended before the data settled does not hide a later loss', () => {
  const kept = (day) => (day >= 1 && day < 3.5 ? 0.5 : day >= 4.1 ? 0.7 : 1);
  const effect = ({ t }) => ({ kept: kept(t / DAY), skip: Math.floor(t / HOUR) % 6 > 0 });
  const readings = rounds(randomFrom(1), { days: 12, sigma: 0.005, wander: 0, outliers: 0, effect });
  expect(replay(readings)).toMatchObject([{ kind: 'drive-wide', loss: expect.closeTo(0.3, 1) }]);
});

test('the scoring notices a miss, a wrong figure and a false alarm', () => {
  const want = { kind: 'permanent', file: 'a', loss: 0.13 };
  const found = { kind: 'permanent', status: 'active', file: 'a', loss: 0.3 };
  expect(score({ expected: [want] }, [found]).mistakes).toEqual(['permanent a has loss 0.3']);
  expect(score({ expected: [want] }, [{ ...found, file: 'b' }])).toMatchObject({
    mistakes: ['missed permanent a'],
    falseAlarms: ['false permanent b'],
  });
});

describe.each([
  'step, then rewritten',
  'paired: a slow file is rewritten',
  'all old files step',
  'episodes by writes',
  'a new kernel slows the drive',
  'one slow drive on an idle host',
])('%s', (name) => {
  test('gives the same findings when its state is saved and taken up again along the way', () => {
    const readings = history(name);
    const findings = new Map();
    let detectors = new Detectors();
    for (let from = 0; from < readings.length; from += 333) {
      for (const reading of readings.slice(from, from + 333)) detectors.observe(reading);
      if (from + 333 >= readings.length) detectors.conclude();
      for (const finding of detectors.takeNews().findings) findings.set(finding.id, finding);
      detectors = new Detectors(deserialize(serialize(detectors.state)));
    }
    expect([...findings.values()]).toEqual(replay(readings));
    expect(findings.size).toBeGreaterThan(0);
  });

  test('needs the reading at detected_at, and none after it', () => {
    const readings = history(name);
    const [{ id, detected_at }] = replay(readings);
    const ids = (holds) =>
      replay(readings.filter(({ time }) => holds(time, Date.parse(detected_at)))).map((found) => found.id);
    expect(ids((time, detected) => time <= detected)).toContain(id);
    expect(ids((time, detected) => time < detected)).not.toContain(id);
  });
});

test('the state does not grow with the history', () => {
  const readings = history('paired: new data fast for days');
  const sizeAfter = (count) => {
    const detectors = new Detectors();
    replay(readings.slice(0, count), detectors);
    return serialize(detectors.state).length;
  };
  expect(sizeAfter(readings.length)).toBeLessThan(1.2 * sizeAfter(3000));
});

test('a schedule of seconds works like one of hours', () => {
  const squeeze = (time) => START + (time - START) / 1000;
  const readings = history('13% step').map((reading) => ({
    ...reading,
    time: squeeze(reading.time),
    written_at: squeeze(reading.written_at),
  }));
  expect(replay(readings)).toMatchObject([{ kind: 'permanent', file: 'aging-3', status: 'active' }]);
});

test('a permanent finding gives before, after, age, whether direct I/O hides it, and the slow region', () => {
  const random = randomFrom(1);
  const effect = ({ t, file, mode }) => {
    const isSlow = file === 'aging-1' && mode === 'buffered' && t >= 5 * DAY;
    const latency = (region) => (isSlow && region >= 4 && region < 8 ? 2000 : 1000) * (random.chance(0.1) ? 3 : 1);
    return {
      kept: isSlow ? 0.8 : 1,
      latency_p50_us: 1000,
      region_latencies_us: Array.from({ length: 16 }, (_, region) => latency(region)),
    };
  };
  const [finding, ...others] = replay(rounds(random, { days: 7, speed: 1000, effect }));
  expect(others).toEqual([]);
  expect(finding).toMatchObject({
    hidden_by_direct_io: true,
    slow_regions: [{ from_fraction: 0.25, to_fraction: 0.5, latency_ratio: 2 }],
  });
  expect(finding.before_mb_per_s).toSatisfy((rate) => rate > 850 && rate < 1020);
  expect(finding.after_mb_per_s / finding.before_mb_per_s).toBeCloseTo(0.8, 1);
  expect(finding.age_at_onset_s / 86400).toBeCloseTo(5, 0);
});

test('a region that is slow only now and then is chance', () => {
  const read = (slow) => Array.from({ length: 16 }, (_, region) => (slow.includes(region) ? 900 : 100));
  expect(structuralRegions([read([0, 3]), read([0, 3]), read([0]), read([0, 9]), read([0])])).toEqual([
    { from_fraction: 0, to_fraction: 1 / 16, latency_ratio: 9 },
  ]);
});

test('readings that were cached, lost events or met a delay of the monitor are no evidence', () => {
  for (const flags of ['cached', 'contended events-dropped', 'held-up']) {
    const effect = ({ t, file }) => (file === 'aging-1' && t > 4 * DAY ? { kept: 0.5, flags } : {});
    expect(replay(rounds(randomFrom(1), { days: 7, effect }))).toEqual([]);
  }
});

test('a failed read is one finding until the file reads again, and a missing file is none', () => {
  const failing =
    (error) =>
    ({ t, file }) =>
      file === 'aging-1' && t > DAY && t < 2 * DAY ? { error, throughput_mb_per_s: undefined } : {};
  const findings = (error, days) => replay(rounds(randomFrom(1), { days, effect: failing(error) }));
  expect(findings('EIO', 1.5)).toMatchObject([{ kind: 'unreadable', file: 'aging-1', status: 'active', error: 'EIO' }]);
  expect(findings('timeout', 3)).toMatchObject([{ kind: 'unreadable', status: 'resolved' }]);
  expect(findings('ENOENT', 3)).toEqual([]);
});

test('an error that comes and goes does not page each time', () => {
  const findings = (everyHours) => {
    const effect = ({ t, file }) => (file === 'aging-1' && t % (everyHours * HOUR) < HOUR ? { error: 'EIO' } : {});
    return replay(rounds(randomFrom(1), { days: 30, effect })).length;
  };
  expect([findings(4), findings(20)]).toEqual([1, 2]);
});

test('the finding of a file that is no longer read resolves after a week', () => {
  const effect = ({ t, file }) => file === 'aging-1' && { kept: t > 3 * DAY ? 0.7 : 1, skip: t > 5 * DAY };
  const statuses = [11, 16].map(
    (days) => replay(rounds(randomFrom(1), { days, effect: (read) => effect(read) || {} }))[0].status,
  );
  expect(statuses).toEqual(['active', 'resolved']);
});

test('it knows how long it has yet to learn, and whom it suspects', () => {
  const readings = merged(
    rounds(randomFrom(1), {
      days: 4,
      outliers: 0,
      effect: ({ t, file }) => ({ kept: file === 'aging-2' && t >= 72 * HOUR ? 0.8 : 1 }),
    }),
  );
  const after = (hours) => {
    const detectors = new Detectors();
    const findings = replay(
      readings.filter(({ time }) => time < START + hours * HOUR),
      detectors,
    );
    const suspects = new Set(detectors.suspects('', 'ssd', 0).map(({ file }) => file));
    return {
      rounds: detectors.readingsUntilJudged('', 'ssd'),
      suspects: [...suspects],
      findings: findings.length,
    };
  };
  expect([0, 1, 4].map((hours) => after(hours).rounds)).toEqual([4, 3, 0]);
  expect(after(75)).toMatchObject({ suspects: ['aging-2'], findings: 0 });
  expect(after(90)).toMatchObject({ suspects: [], findings: 1 });
});

test('a young baseline on a noisy drive does not absorb a large step', () => {
  const losses = Array.from({ length: 10 }, (_, seed) => {
    const findings = replay(history('a large step just after learning, with wide scatter', seed + 1));
    return findings.find(({ kind }) => kind === 'permanent')?.loss ?? 0;
  });
  expect(Math.min(...losses)).toBeGreaterThan(0.4);
});

test('a summary quotes speeds that lie among the readings, and a resolved finding keeps the size of its loss', () => {
  const readings = history('step, then recovers');
  const [{ summary, loss, status, file }] = replay(readings);
  const rates = readings
    .filter((reading) => reading.file === file && reading.mode === 'buffered')
    .map((reading) => reading.throughput_mb_per_s);
  const quoted = /from (\d+) to (\d+) MB/.exec(summary).slice(1);
  for (const speed of quoted)
    expect(rates.filter((rate) => Math.abs(rate / speed - 1) < 0.02).length).toBeGreaterThan(5);
  expect([status, loss > 0.1]).toEqual(['resolved', true]);
});

test('a finding goes on under a new timing source, and can still resolve there', () => {
  const findings = (days) => {
    const effect = ({ t, file }) => ({
      source: t < 7 * DAY ? 'tracefs' : 'reader',
      kept: file === 'aging-1' && t > 5 * DAY && t < 9 * DAY ? 0.6 : 1,
    });
    return replay(rounds(randomFrom(1), { days, effect }));
  };
  const [[during], after] = [findings(8.9), findings(11)];
  expect(during.status).toBe('active');
  expect(after).toMatchObject([{ id: during.id, status: 'resolved', resolution: 'recovered' }]);
});

test('a finding is recovering from its first good comparison, which makes its file a suspect, until it resolves', () => {
  const readings = history('flash: a slow file is refreshed');
  const after = (hours) => {
    const detectors = new Detectors();
    const [finding] = replay(
      readings.filter(({ time }) => time < START + 10 * DAY + hours * HOUR),
      detectors,
    );
    return [finding.status, finding.recovering, detectors.suspects('', 'ssd', 0).some(({ mode }) => mode === 'paired')];
  };
  expect([0, 1, 3].map(after)).toEqual([
    ['active', undefined, false],
    ['active', true, true],
    ['resolved', undefined, false],
  ]);
});

test('stalls and slow extent starts are no longer watched once the reads that show them have stopped', () => {
  const effect = ({ t, file, mode }) =>
    file === 'aging-1' && mode === 'buffered' ? { extent_start_loss: 0.1, skip: t > 2 * DAY } : {};
  const readings = merged(history('episodes by the clock'), rounds(randomFrom(1), { days: 4, effect }));
  const statusesAt = (days) =>
    replay(readings.filter(({ time }) => time < START + days * DAY))
      .map(({ kind, resolution }) => `${kind} ${resolution}`)
      .sort();
  expect([2, 4].map(statusesAt)).toEqual([
    ['intrinsic undefined', 'temporal undefined'],
    ['intrinsic no-longer-watched', 'temporal no-longer-watched'],
  ]);
});

test('the smallest visible loss is far larger if all old data slows together, most of all before young data has settled', () => {
  const readings = comparisons(randomFrom(1), { days: 6, role: 'tracked', written: () => -200 * DAY });
  const after = (days) => {
    const detectors = new Detectors();
    replay(
      readings.filter(({ time }) => time < START + days * DAY),
      detectors,
    );
    return detectors.sensitivity('', 'ssd');
  };
  expect([2, 6].map(after)).toEqual(
    [0.75, 0.13].map((common) => ({
      smallest_visible_loss: expect.closeTo(0.07, 1),
      smallest_visible_common_loss: expect.closeTo(common, 1),
    })),
  );
});

test.each([
  [0, { onset_known: false, summary: expect.stringContaining('slow when first seen') }],
  [2, { onset_known: true, summary: expect.not.stringContaining('first seen') }],
])(
  'a file whose first %i comparisons are good is said to have been slow from the start only if it was',
  (hours, expected) => {
    const slower = ({ t, file }) => (file === 'aging-2' && t >= hours * HOUR ? 3 : 1);
    expect(replay(comparisons(randomFrom(1), { days: 1, slower }))).toMatchObject([expected]);
  },
);

test('a rewritten file that is now as fast as its peers recovers, though it used to be faster than they are', () => {
  const effect = ({ t, file }) => {
    if (file !== 'aging-1') return {};
    return t < 5 * DAY ? { kept: 1.25 } : t < 6 * DAY ? { kept: 0.4 } : { written_at: START + 6 * DAY };
  };
  expect(replay(rounds(randomFrom(1), { days: 8, effect }))).toMatchObject([
    { file: 'aging-1', resolution: 'recovered' },
  ]);
});
