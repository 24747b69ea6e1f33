import { DAY, START } from './histories.js';

const REQUEST_BYTES = 262144;

/**
 * The delays of a host that holds up `chance` of the requests by up to `upToUs`. Bursts of load come at random, about
 * `burstsEveryMs` apart, and are of all lengths and strengths. Returns the draw of one request's delay at a time.
 */
export function hostDelays(random, { chance, upToUs, burstsEveryMs = Number.POSITIVE_INFINITY }) {
  let burst = { from: 0, to: 0 };
  return (t) => {
    while (t >= burst.to) {
      const from = burst.to - burstsEveryMs * Math.log(random.between(0, 1));
      const to = from + (burstsEveryMs / 10) * Math.exp(random.normal());
      burst = { from, to, chance: random.between(0.02, 0.2), upToUs: upToUs * Math.exp(0.5 + random.normal(0.5)) };
    }
    const load = t >= burst.from ? burst : { chance, upToUs };
    return random.chance(load.chance) ? load.upToUs * random.between(0.3, 1) : 0;
  };
}

/**
 * Pulses at the daemon's own pace, built request by request. `paceOf` makes the pace from a source of random numbers and a
 * clock. `drive` gets each pulse's time, and returns any columns, and `delayUs`, which draws the delay of one request.
 */
export function pacedPulses(random, { paceOf, lengthMs, requestUs, drive }) {
  let t = 0;
  const pace = paceOf(
    () => random.between(0, 1),
    () => t,
  );
  const readings = [];
  for (t += pace.nextGapMs(); t < lengthMs; t += pace.nextGapMs(readings.at(-1))) {
    const { delayUs, ...columns } = drive(t);
    const typicalUs = requestUs * Math.exp(random.normal(0.03));
    const latenciesUs = Float64Array.from(
      { length: pace.bytes / REQUEST_BYTES },
      () => typicalUs * (0.9 - 0.1 * Math.log(random.between(0, 1))) + delayUs(),
    ).sort();
    readings.push({
      time: START + Math.round(t),
      drive: 'ssd',
      file: 'pulse',
      mode: 'pulse',
      bytes: pace.bytes,
      throughput_mb_per_s: pace.bytes / latenciesUs.reduce((total, each) => total + each),
      latency_p50_us: latenciesUs[latenciesUs.length / 2 - 1],
      latency_p99_us: latenciesUs.at(-1),
      foreign_bytes: 0,
      ...columns,
    });
  }
  return readings;
}

/** What the pulses read on each day, with the 64 KiB that wake the drive. */
export function dailyGib(readings) {
  const days = [];
  for (const { time, bytes } of readings) {
    const day = Math.floor((time - START) / DAY);
    days[day] = (days[day] ?? 0) + (bytes + 65536) / 2 ** 30;
  }
  return days;
}
