import { DAY_MS } from '../../model/units.js';
import { accumulate, hasBegun } from '../../stats/cusum.js';
import { median, pushRecent } from '../../stats/summary.js';
import { NOTABLE_DEGREES } from './changes.js';
import type { Contrasted } from './contrasts.js';
import type { Rules } from './rules.js';
import { medianOfKnown, samplesSince } from './samples.js';
import { type Alarm, endAlarm, KEPT_SAMPLES, type Sample } from './state.js';

/** A file counts as recovered below this share of its slowdown. The limit is looser if it may have been rewritten. */
const RECOVERED_SHARE = { untouched: 0.5, rewritten: 0.8 };
/**
 * If a file is fast only while the drive is cool, recovery waits this long for the heat to return, which covers a
 * weekly job. After that, the cool readings count.
 */
const HEAT_RETURNS_WITHIN_MS = 14 * DAY_MS;

/** Runs the test that raised the alarm in reverse. Returns when the recovery began, once it is proven. */
export function testRecovery(rules: Rules, subject: Contrasted, alarm: Alarm, sample: Sample): number | undefined {
  const { file, reading, mayBeRewritten } = subject;
  const { peers, young, sigma, readingsToClear } = rules.testsOf(subject, alarm.signal);
  // A file whose peers have all gone or slowed must still be able to recover.
  const test = alarm.against === 'peers' ? (peers ?? young) : (young ?? peers);
  if (!test) return undefined;
  const slowdown = median(alarm.excesses);
  const share = RECOVERED_SHARE[mayBeRewritten ? 'rewritten' : 'untouched'];
  const limit = Math.min(rules.recovered, Math.max(share * slowdown, test.limit / 2));
  // Also check the file's own past: it may match today's young data only because that data has a worse layout.
  const own = alarm.against === 'young' && !mayBeRewritten ? rules.ownShiftOf(file, sample) : undefined;
  // For a cache step, also check fresh data: the settled young data may just have left the SLC cache too.
  const overFresh = alarm.cacheStep && subject.contrasts[alarm.signal]?.overFresh;
  // Rewritten data need only match its peers. The old data's offset may have been low by placement or by noise.
  const overPeers = mayBeRewritten && test === peers ? subject.contrasts[alarm.signal]?.overPeers : undefined;
  const shift = Math.min(test.excess, overPeers ?? test.excess);
  // Queueing shrinks latency ratios, so under load the shift is scaled back up before it counts toward a recovery.
  const excess = Math.max(shift, shift * rules.shrinkageOf(reading), own ?? shift, overFresh ?? shift);
  // One signal can recover while the file is still slow, as when only a part is rewritten.
  const otherwise = (sample.isBesideFresh ? sample.overPeers : sample.overYoung) ?? 0;
  const isGood = excess < limit + sigma && otherwise < 2 * (rules.recovered + sigma);
  if (isGood && !mayBeRewritten && isCoolerThanWhenSlow(subject, alarm, sample)) {
    // The slowdown may show only when the drive is hot, so a good reading on a cooler drive does not count.
    alarm.dependsOnHeat = true;
    return undefined;
  }
  pushRecent(file.samples, sample, KEPT_SAMPLES);
  // The further a good reading lies from the slow ones, the less noise can explain it.
  const evidence = isGood ? Math.max(limit, slowdown / 2) - excess : Math.min(limit - excess, -sigma);
  const isProven = accumulate(alarm.recovery, evidence / sigma, readingsToClear, sample.timeMs);
  alarm.isRecovering = evidence > 0 && hasBegun(alarm.recovery);
  if (!hasBegun(alarm.recovery)) pushRecent(alarm.excesses, test.excess, KEPT_SAMPLES);
  if (!isProven) return undefined;
  endAlarm(file);
  return alarm.recovery.sinceMs;
}

function isCoolerThanWhenSlow({ file }: Contrasted, { sinceMs }: Alarm, { timeMs, temperatureC }: Sample): boolean {
  const samples = samplesSince(file, sinceMs);
  const slowC = medianOfKnown(samples.map((sample) => sample.temperatureC));
  if (slowC === undefined || temperatureC === undefined || temperatureC > slowC - NOTABLE_DEGREES) return false;
  const lastHot = samples.findLast((sample) => (sample.temperatureC ?? 0) >= slowC);
  return timeMs - (lastHot?.timeMs ?? 0) < HEAT_RETURNS_WITHIN_MS;
}
