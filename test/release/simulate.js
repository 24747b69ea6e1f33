// The simulator is the released build's own, so that a later change to it does not change a recording.
import { HOST } from './fixture.js';

/** Four days with a finding of each kind that a drive can have. `more` are the readings that only some releases know. */
export async function simulate(load, more = []) {
  const { DAY, HOUR, MINUTE, START, merged, passive, pulses, rounds } = await load('test/simulator/histories.js');
  const { histogramOfSorted } = await load('dist/stats/histogram.js');
  const random = (await load('test/simulator/random.js')).randomFrom(1);
  const calm = { days: 4, speed: 470, sigma: 0.01, wander: 0.003, outliers: 0, hasLatency: true };
  const histogram = (us, count) => histogramOfSorted(Float64Array.from({ length: count }, (_, at) => us + at));
  const failure = (error) => ({ error, throughput_mb_per_s: undefined, latency_p50_us: undefined });

  // The outputs stop at hour 72. Files 1 and 2 slow before that, and file 3 after.
  const slowsAt = { 'aging-1': 44, 'aging-2': 52, 'aging-3': 78 };
  const aging = rounds(random, {
    ...calm,
    effect({ t, file, mode }) {
      const hour = Math.floor(t / HOUR);
      if (mode === 'direct' && file === 'aging-4' && hour === 10) return failure('EIO');
      if (mode === 'direct' && file === 'aging-5' && hour === 70) return failure('timeout');
      if (mode === 'direct' && file === 'aging-6' && hour === 80) return failure('EIO');
      if (file === 'control' && hour === 85) return { flags: 'contended', foreign_bytes: 2 ** 24 };
      return { kept: mode === 'buffered' && hour >= slowsAt[file] ? 0.6 : 1 };
    },
  }).map((reading) => {
    if (reading.error) return reading;
    const us = Math.round(reading.latency_p50_us);
    const hasSlowStarts = reading.mode === 'buffered' && reading.file === 'aging-6';
    return {
      ...reading,
      ...{ latency_p99_us: us + 200, latency_mean_us: us + 20, latency_histogram: histogram(us, 200) },
      region_latencies_us: Array(16).fill(us),
      ...{ bytes: 2 ** 28, drive_written_bytes: 2 ** 40, wall_throughput_mb_per_s: 400, requests_in_flight: 1.5 },
      ...{ request_size_bytes: 2 ** 18, overlap_imbalance_us: 60, dynamic_layout_score: 0.99, extents: 9 },
      ...(hasSlowStarts && {
        extent_start_loss: 0.12,
        recovery_requests: 14,
        extent_start_histogram: histogram(2 * us, 9),
      }),
    };
  });
  const hot = rounds(random, {
    ...calm,
    files: ['aging-1', 'aging-2', 'aging-3', 'control'],
    effect: ({ t }) => ({ drive: 'hot', model: 'Other', ...(t >= 76 * HOUR && { kept: 0.6, temperature_c: 78 }) }),
  });
  const episodes = Array.from({ length: 9 }, (_, at) => [(60 + 50 * at) * MINUTE, (65 + 50 * at) * MINUTE]);
  const effect = ({ drive }) => ({ skip: drive > 2, latency: drive === 0 ? 3 : 1, model: 'Peer' });
  const later = (readings, hours) => readings.map((reading) => ({ ...reading, time: reading.time + hours * HOUR }));
  const readings = merged(
    aging,
    hot,
    // The first of each is rolled up.
    pulses(random, { days: 1 / 12, episodes: [], speed: 310 }),
    later(pulses(random, { days: 1 / 3, episodes, speed: 310 }), 67),
    passive(random, { days: 1 / 24, effect }),
    later(passive(random, { days: 1 / 3, effect }), 60),
    more,
  ).map((reading) => ({
    ...{ host: HOST, model: 'Simulated SSD', kernel: '6.1.0-30-amd64', firmware: 'SIM1', scheduler: 'none' },
    // Few digits keep the files small.
    ...JSON.parse(
      JSON.stringify(reading, (_, value) =>
        typeof value === 'number' && value > 1 ? Math.round(value * 10) / 10 : value,
      ),
    ),
    ...(reading.file && {
      file: reading.file.startsWith('range:') ? reading.file : `/srv/${reading.drive}/ssdwatch/${reading.file}`,
      written_at: reading.written_at ?? START,
      reader: 'fio',
      source: 'tracefs',
      readahead_kib: 128,
    }),
  }));
  return { readings, outageMs: START + 72 * HOUR, rolledUpMs: START + 30 * DAY + 3 * HOUR };
}
