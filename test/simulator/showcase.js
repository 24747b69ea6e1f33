import { withRatiosToYoung } from '../../dist/detect/ratios.js';
import { groupBy } from '../../dist/stats/curves.js';
import { histogramOfSorted } from '../../dist/stats/histogram.js';
import { comparisons } from './comparisons.js';
import { AGING, DAY, HOUR, MINUTE, merged, pulses, rounds, START } from './histories.js';

const EXTENTS = { 'aging-1': 2, 'aging-2': 3, 'aging-3': 5, 'aging-4': 9, 'aging-5': 16, 'aging-6': 29, control: 2 };
export const SLOW = { file: 'aging-3', loss: 0.25, onsetDay: 9, periodMs: 130 * MINUTE, episodeMs: 5 * MINUTE };

function requestColumns(random, { file, mode, latency_p50_us }, isSlow) {
  const latencies = (count, factor) =>
    Array.from({ length: count }, () => factor * latency_p50_us * Math.exp(random.normal(0.12)));
  const histogram = (values) => histogramOfSorted(Float64Array.from(values).sort());
  const hasSlowStarts = isSlow && file === 'aging-6';
  const starts = mode === 'buffered' ? latencies(EXTENTS[file], hasSlowStarts ? 1.6 : 1) : [];
  const slowness = (region) => (hasSlowStarts && region === 11 ? 1.4 : 1);
  return {
    extents: EXTENTS[file],
    latency_mean_us: latency_p50_us * 1.02,
    latency_histogram: histogram([...starts, ...latencies(200, 1)]),
    region_latencies_us: latencies(16, 1).map(
      (_, region) => latency_p50_us * slowness(region) * Math.exp(random.normal(0.02)),
    ),
    ...(mode === 'buffered' && {
      extent_start_histogram: histogram(starts),
      overlap_imbalance_us: (hasSlowStarts ? 190 : 60) * Math.exp(random.normal(0.3)),
      extent_start_loss: hasSlowStarts ? 0.12 : 0,
      recovery_requests: hasSlowStarts ? Math.round(random.between(8, 22)) : undefined,
    }),
  };
}

/** One drive's history with every column, ending at `endMs`. A slow drive has all three of the thesis's slowdowns. */
export function showcase(random, { drive, days, endMs, isSlow = false, dir = `/srv/${drive}` }) {
  const keptBy = ({ t, file, mode }) => {
    if (!isSlow || mode !== 'buffered') return 1;
    if (file === SLOW.file && t > SLOW.onsetDay * DAY) return 1 - SLOW.loss;
    return file === 'aging-6' ? 0.88 : 1;
  };
  const episodes = Array.from({ length: isSlow ? (days * DAY) / SLOW.periodMs : 0 }, (_, index) => [
    HOUR / 2 + index * SLOW.periodMs,
    HOUR / 2 + index * SLOW.periodMs + SLOW.episodeMs,
  ]);
  const read = rounds(random, {
    days,
    speed: 470,
    sigma: 0.015,
    hasLatency: true,
    effect: (read) => ({ kept: keptBy(read) }),
  });
  const shiftMs = endMs - START - days * DAY;
  return merged(
    read.map((reading) => ({
      ...reading,
      ...requestColumns(random, reading, isSlow),
      reader: 'fio',
      source: 'tracefs',
    })),
    pulses(random, { days, episodes, speed: 310 }),
  ).map((reading) => ({
    ...reading,
    time: reading.time + shiftMs,
    written_at: (reading.written_at ?? START) + shiftMs,
    host: 'store-7',
    drive,
    model: 'Simulated SSD 960G',
    file: `${dir}/ssdwatch/${reading.file}`,
    temperature_c: Math.round(36 + 3 * Math.sin((2 * Math.PI * reading.time) / DAY)),
    ...{ kernel: '6.1.0-30-amd64', firmware: 'SIM1', readahead_kib: 128, scheduler: 'none' },
  }));
}

/** Data takes three times as long from its twelfth day on. */
export const AGES = ({ age }) => (age > 12 * DAY ? 3 : 1);
/** Data is three times as fast for its first three days. */
export const CACHES = ({ age }) => (age > 3 * DAY ? 3 : 1);

/** One drive's comparisons and rounds as the daemon stores them, ending at `endMs`. */
export function compared(random, { drive, days, endMs, slower, dir = `/srv/${drive}` }) {
  const shiftMs = endMs - START - days * DAY;
  return [...groupBy(comparisons(random, { days, slower }), ({ round }) => round).values()]
    .flatMap((together) => (together[0].mode === 'paired' ? withRatiosToYoung(together) : together))
    .map((reading) => ({
      ...reading,
      time: reading.time + shiftMs,
      written_at: reading.written_at + shiftMs,
      ...{ host: 'store-7', drive, model: 'Simulated SSD 960G', file: `${dir}/ssdwatch/${reading.file}` },
    }));
}

/** What the daemon would know of the drives after taking these readings. */
export function snapshotOf(readings) {
  const latest = (keyOf) => [...new Map(readings.map((reading) => [keyOf(reading), reading])).values()];
  const byMode = latest(({ file, mode }) => `${file} ${mode}`);
  const lastOf = (file, mode) => byMode.find((each) => each.file === file && each.mode === mode);
  const drives = latest(({ drive }) => drive).map(({ host, drive, model, firmware, temperature_c, file }) => {
    const hours = readings.filter((each) => each.drive === drive && each.file.endsWith(AGING[0])).length / 2;
    const learning_rounds = Math.max(0, 31 - hours);
    const file_systems = [{ mount_point: file.split('/ssdwatch/')[0], type: 'ext4', options: 'rw,noatime' }];
    const known = { host, drive, device: drive, model, firmware, temperature_c, file_systems };
    return {
      ...known,
      reader: 'fio',
      source: 'tracefs',
      limits: [],
      smallest_visible_loss: learning_rounds > 0 ? undefined : 0.06,
      learning_rounds,
      learning_s: 3600 * learning_rounds,
    };
  });
  const files = latest(({ file }) => file).map(({ file, drive, extents, written_at }) => ({
    ...{ file, drive, extents, size_bytes: 2 ** 28, written_at: new Date(written_at).toISOString() },
    role: /aging|control|reference|pulse/.exec(file.split('/').at(-1))?.[0] ?? 'range',
    buffered_mb_per_s: lastOf(file, 'buffered')?.throughput_mb_per_s,
    direct_mb_per_s: lastOf(file, 'direct')?.throughput_mb_per_s,
    latency_ratio: lastOf(file, 'paired')?.latency_ratio,
  }));
  return { drives, files, health: { running: true, readings: readings.length, problems: [] } };
}
