export const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
export const START = Date.UTC(2026, 0, 5);
export const AGING = [1, 2, 3, 4, 5, 6].map((number) => `aging-${number}`);

/** 0 before `from`, 1 after `from + length`, and straight between. */
export function ramp(t, from, length = 1) {
  return Math.min(1, Math.max(0, (t - from) / length));
}

/** A first-order autoregressive process with the given spread. */
export function drift(random, sigma, persistence) {
  let value = random.normal(sigma);
  return () => {
    value = persistence * value + random.normal(sigma * Math.sqrt(1 - persistence ** 2));
    return value;
  };
}

/**
 * Hourly rounds on one drive. `effect` gets each read as `{t, file, mode, age}` and may return `kept`, the share of
 * its speed that is left, `skip`, and any columns. Times count from the day on which the files were written.
 */
export function rounds(random, { days, effect = () => ({}), files = [...AGING, 'control'], rewrites = {}, ...drive }) {
  const {
    sigma = random.between(0.02, 0.045),
    wander = 0.015,
    outliers = 0.02,
    hasLatency = random.chance(0.5),
  } = drive;
  const speed = drive.speed ?? random.between(400, 2500);
  const level = drift(random, wander, 0.9);
  const layouts = new Map();
  const readings = [];
  for (let hour = 0; hour < days * 24; hour++) {
    const shared = level();
    const due = files.filter((file) => !file.endsWith('daily') || hour % 24 === 0);
    const reads = random.shuffled(due.flatMap((file) => ['buffered', 'direct'].map((mode) => ({ file, mode }))));
    for (const [order, { file, mode }] of reads.entries()) {
      const t = hour * HOUR + order * 1000;
      const written = file === 'control' ? t - (t % (7 * DAY)) : t >= rewrites[file] ? rewrites[file] : 0;
      if (!layouts.has(file + written)) layouts.set(file + written, random.between(0.87, 1));
      const { kept = 1, skip, ...columns } = effect({ t, file, mode, age: t - written }) ?? {};
      if (skip) continue;
      const healthy = speed * (mode === 'buffered' ? layouts.get(file + written) : 1.1) * Math.exp(shared);
      const stray = random.chance(outliers) ? random.between(0.5, 0.85) : 1;
      readings.push({
        time: START + t,
        drive: 'ssd',
        file,
        mode,
        throughput_mb_per_s: healthy * kept * stray * Math.exp(random.normal(sigma)),
        latency_p50_us: hasLatency
          ? (524288 / healthy / kept ** 1.5) * Math.exp(random.normal(sigma / 1.6))
          : undefined,
        foreign_bytes: 0,
        temperature_c: 35 + random.normal(),
        written_at: START + written,
        ...columns,
      });
    }
  }
  return readings;
}

/** A pulse every 20 s or so. In an episode, one request in 25 stalls. `effect` is as for rounds, with `stalls`. */
export function pulses(random, { days, episodes, effect = () => ({}), speed = random.between(400, 2500) }) {
  const readings = [];
  for (let t = 0; t < days * DAY; t += Math.round(random.between(16_000, 24_000))) {
    const { skip, stalls: forced, ...columns } = effect({ t }) ?? {};
    const chance = forced || episodes.some(([from, to]) => t >= from && t < to) ? 0.04 : 0.0003;
    let stalls = 0;
    for (let request = 0; request < 64; request++) stalls += Number(random.chance(chance));
    const medianUs = (262144 / speed) * Math.exp(random.normal(0.02));
    if (skip) continue;
    readings.push({
      time: START + t,
      drive: 'ssd',
      file: 'pulse',
      mode: 'pulse',
      throughput_mb_per_s: (speed * Math.exp(random.normal(0.04))) / (1 + stalls / 16),
      latency_p50_us: medianUs,
      latency_p99_us: medianUs * (1.3 + Math.abs(random.normal(0.3)) + (stalls ? 4 : 0)),
      foreign_bytes: 0,
      ...columns,
    });
  }
  return readings;
}

/** A passive reading a minute from twelve drives. `effect` may scale a drive's `load` and `latency`, or `skip`. */
export function passive(random, { days, effect }) {
  const readings = [];
  for (let t = 0; t < days * DAY; t += MINUTE) {
    for (let drive = 0; drive < 12; drive++) {
      const { load = 1, latency = 1, skip, ...columns } = effect({ t, drive }) ?? {};
      const throughput = load * 40 * Math.exp(0.7 * Math.sin((2 * Math.PI * t) / DAY) + random.normal(0.25));
      const burst = random.chance(0.01) ? random.between(2, 20) : 1;
      const latency_mean_us = (30 + throughput) * latency * burst * Math.exp(random.normal(0.1));
      if (!skip)
        readings.push({
          time: START + t,
          drive: `ssd-${drive}`,
          mode: 'passive',
          throughput_mb_per_s: throughput,
          latency_mean_us,
          ...columns,
        });
    }
  }
  return readings;
}

export function merged(...histories) {
  return histories.flat().sort((a, b) => a.time - b.time);
}
