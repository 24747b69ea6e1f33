import { AGING, DAY, drift, HOUR, START } from './histories.js';

const TURN_BYTES = 262144;
const REGIONS = 16;
const [TURNS, WEAK_US] = [64, 5000];
/** Days between renewals, and until the first, as the daemon keeps them. */
const REFERENCES = {
  control: [7, 7],
  'reference-1': [2, 2],
  'reference-2': [8, 4],
  'reference-3': [8, 8],
  'reference-4': [32, 32],
};

function renewedAt(file, t) {
  const [every, first] = REFERENCES[file].map((days) => days * DAY);
  return t < first ? 0 : t - ((t - first) % every);
}

/**
 * One drive at the default schedule: a comparison every hour, and a round every six. Each callback gets
 * `{t, file, age}`, with times from the first start.
 *
 * - `slower` is a factor on a file's single requests, or one for each sixteenth. As in the thesis, 1.33 costs 13% of
 *   buffered throughput and a deep queue hides it.
 * - `weak` is the share of a file's requests that take 5 ms longer. Without `isConfirmed`, the readings have no
 *   confirmed mean, like those of the second release.
 * - `written` is when a file of `files` was written; `busy` is other programs' share of the drive.
 * - `columns` adds to a reading, and may hold `skip`, or `kept` for the share of a round's speed that is left.
 */
export function comparisons(random, { days, files = AGING, role = 'aging', ...options }) {
  const { slower = () => 1, written = () => 0, busy = () => 0, columns = () => ({}) } = options;
  const { scatter = random.between(0.006, 0.02), wander = 0.09, placement = 0.02 } = options;
  const { weak = () => 0, isConfirmed = true } = options;
  const [speed, baseUs, level] = [random.between(400, 2500), random.between(150, 900), drift(random, wander, 0.9)];
  const noise = (sigma) => Math.exp(random.normal(sigma));
  const placements = new Map();
  const readings = [];

  const read = (file, t, mode, figures) => {
    const writtenAt = file in REFERENCES ? renewedAt(file, t) : written({ t, file });
    const subject = { t, file, mode, age: t - writtenAt };
    const key = `${file} ${writtenAt}`;
    if (!placements.has(key)) placements.set(key, { trait: noise(placement), layout: random.between(0.87, 1) });
    const factor = slower(subject);
    const { skip, kept = 1, ...extra } = columns(subject) || {};
    if (skip) return;
    readings.push({
      time: START + t,
      drive: 'ssd',
      file,
      mode,
      role: file in REFERENCES ? 'reference' : role,
      written_at: START + writtenAt,
      temperature_c: 35 + random.normal(),
      ...figures(
        Array.isArray(factor) ? factor : Array(REGIONS).fill(factor),
        placements.get(key),
        kept,
        weak(subject),
      ),
      ...extra,
    });
  };

  for (let t = 0; t < days * DAY; t += HOUR) {
    const [share, commonUs] = [busy({ t }), baseUs * Math.exp(level())];
    const queueUs = (baseUs * share) / (1 - share);
    const compared = [...files, ...Object.keys(REFERENCES)];
    const foreignBytes = Math.round((compared.length * 64 * TURN_BYTES * share) / (1 - share));
    for (const file of compared) {
      read(file, t, 'paired', (factors, { trait }, _kept, weakShare) => {
        const ownUs = commonUs * trait * (random.chance(0.02) ? random.between(1.03, 1.2) : 1);
        const regions = factors.map((factor) => (ownUs * factor + queueUs * noise(0.4)) * noise(4 * scatter));
        const sorted = factors.toSorted((a, b) => a - b);
        const hits = weakShare && Array.from({ length: TURNS }).filter(() => random.chance(weakShare)).length;
        const weakUs = (hits * WEAK_US) / TURNS;
        const meanUs = regions.reduce((total, us) => total + us) / REGIONS;
        const fastestUs = (0.9 * ownUs * sorted[1] + 0.15 * queueUs * noise(0.15)) * noise(scatter);
        const medianUs = (ownUs * sorted[REGIONS / 2] + queueUs * noise(0.1)) * noise(scatter);
        // Reading again takes off most of the queueing.
        const confirmedUs = meanUs - 0.7 * queueUs + weakUs;
        return {
          round: `c${t}`,
          bytes: TURNS * TURN_BYTES,
          foreign_bytes: foreignBytes,
          throughput_mb_per_s: TURN_BYTES / (meanUs + weakUs),
          latency_p10_us: fastestUs,
          latency_p50_us: medianUs,
          latency_p99_us: 1.5 * Math.max(...regions) + (hits ? WEAK_US : 0),
          latency_confirmed_us: isConfirmed ? confirmedUs : undefined,
          region_latencies_us: regions.map(Math.round),
        };
      });
    }
    if (t % (6 * HOUR) > 0) continue;
    const reads = [...files, 'control'].flatMap((file) => ['buffered', 'direct'].map((mode) => [file, mode]));
    for (const [order, [file, mode]] of random.shuffled(reads).entries()) {
      read(file, t + (60 + order) * 1000, mode, (factors, { layout }, kept, weakShare) => {
        const factor = factors.reduce((total, part) => total + part) / REGIONS + (weakShare * WEAK_US) / baseUs;
        const own = mode === 'buffered' ? layout / Math.sqrt(factor) : 1.1 / Math.max(1, factor / 1.5);
        return {
          round: `r${t}`,
          bytes: 2 ** 28,
          foreign_bytes: Math.round((2 ** 28 * share) / (1 - share)),
          throughput_mb_per_s: speed * own * kept * (1 - share) * noise(0.035 + share / 5),
        };
      });
    }
  }
  return readings;
}
