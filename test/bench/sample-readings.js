import { AGING, DAY } from '../simulator/histories.js';

const RENEWED_DAYS = { control: 7, 'reference-1': 2, 'reference-2': 8, 'reference-3': 8, 'reference-4': 32 };

/** Readings with every column that the daemon fills in, as one drive's `tick`th 20 s of the default schedule gives. */
export function readingsAt(tick, startMs, subject, random, slower = () => 1) {
  const time = startMs + tick * 20_000;
  const around = (value) => Math.round(value * Math.exp(random.normal(0.04)) * 10) / 10;
  const common = {
    ...subject,
    kernel: '6.1.0-30-amd64',
    firmware: 'RVT04B6Q',
    temperature_c: 35,
    drive_written_bytes: tick * 4096,
  };
  const read = (name, mode, offsetMs) => ({
    ...common,
    time: time + offsetMs,
    file: `/srv/${subject.drive}/ssdwatch/${name}`,
    mode,
    throughput_mb_per_s: around(500),
    latency_p50_us: around(1000),
    latency_p99_us: around(1500),
    latency_mean_us: around(1050),
    foreign_bytes: 0,
    bytes: 2 ** 24,
    written_at: startMs - 1e9,
    reader: 'builtin',
    source: 'reader',
    readahead_kib: 128,
    scheduler: 'none',
  });
  const readings = [read('pulse', 'pulse', 0)];
  if (tick % 3 === 0)
    readings.push({
      ...common,
      time: time + 1,
      mode: 'passive',
      throughput_mb_per_s: around(40),
      latency_mean_us: around(90),
    });
  for (const name of tick % 180 === 0 ? [...AGING, ...Object.keys(RENEWED_DAYS)] : []) {
    const age = (time - startMs) % ((RENEWED_DAYS[name] ?? Number.POSITIVE_INFINITY) * DAY);
    const ratio = slower({ age }) * Math.exp(random.normal(0.02));
    readings.push({
      ...read(name, 'paired', 2),
      ...{ written_at: time - age, round: `c${time}`, role: name in RENEWED_DAYS ? 'reference' : 'aging' },
      ...{ throughput_mb_per_s: 500 / ratio, latency_p10_us: 480 * ratio, latency_p50_us: 520 * ratio },
      latency_ratio: ratio,
      region_latencies_us: Array.from({ length: 16 }, () => Math.round(around(520 * ratio))),
    });
  }
  for (let index = 0; tick % 1080 === 0 && index < 14; index++) {
    readings.push({
      ...read(AGING[index >> 1] ?? 'control', index % 2 ? 'direct' : 'buffered', 1000 + index * 1000),
      ...{
        round: `r${time}`,
        reader: 'fio',
        source: 'tracefs',
        bytes: 2 ** 28,
        wall_throughput_mb_per_s: around(490),
        requests_in_flight: 1.93,
      },
      ...{ request_size_bytes: 262144, overlap_imbalance_us: around(80), dynamic_layout_score: 0.99997, extents: 3 },
      latency_histogram: {
        firstBucket: 70,
        counts: Array.from({ length: 28 }, (_, slot) => Math.round(around(400) / (1 + (slot - 8) ** 2))),
      },
      extent_start_histogram: index % 2 ? undefined : { firstBucket: 76, counts: [1, 2, 3, 0, 1, 0, 0, 1] },
      region_latencies_us: Array.from({ length: 16 }, () => Math.round(around(1000))),
    });
  }
  return readings;
}
