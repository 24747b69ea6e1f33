import { doesRepeat, HEALTHY_SHIFT, isWeak } from '../../judge/proof.js';
import { REQUEST_BYTES, type Reading, unqueuedLatencyUs } from '../../model/reading.js';
import { lowerQuartile, mean, median } from '../../stats/summary.js';
import type { Contrasted } from './contrasts.js';
import type { Observation } from './state.js';

export function isConfirmed({ latency_confirmed_us: confirmedUs }: Reading): boolean {
  return !!confirmedUs;
}

function firstMeanUs({ throughput_mb_per_s: mbPerS }: Reading): number {
  return REQUEST_BYTES / (mbPerS as number);
}

export function meanUs(reading: Reading): number {
  return reading.latency_confirmed_us || firstMeanUs(reading);
}

/**
 * What the mean latency would be without weak (very slow) requests. It uses the regions' latencies as well as the
 * median, because regions differ when only some have left the SLC cache.
 */
function usualUs(reading: Reading): number {
  const { latency_p50_us: medianUs, region_latencies_us: regionsUs } = reading;
  const weakUs = unqueuedLatencyUs(reading) * Math.exp(HEALTHY_SHIFT.fresh);
  const byRegionsUs = regionsUs?.length ? mean(regionsUs.map((regionUs) => Math.min(regionUs, weakUs))) : 0;
  return Math.max(medianUs ?? meanUs(reading), byRegionsUs);
}

function surplusUs({ reading }: Observation): number {
  return meanUs(reading) - usualUs(reading);
}

/**
 * The latency that weak requests add to the file's mean. Load raises every file's mean above its usual request alike,
 * so that part is subtracted. It is estimated from young data, or else from the lower quartile of the other files.
 */
function addedByWeakUs(subject: Contrasted): number | undefined {
  const { reading, file, references, company } = subject;
  const [ownUs, young] = [surplusUs(subject), [...references.young, ...references.fresh]];
  if (young.length > 0) return ownUs - median(young.map(surplusUs));
  if (!isConfirmed(reading)) return undefined;
  const othersUs = company.filter((other) => other.file !== file).map(surplusUs);
  const overOthersUs = othersUs.length > 0 ? ownUs - lowerQuartile(othersUs) : 0;
  // The other files may all have weak requests too. A surplus that persists on rereading is not load, so it counts.
  return Math.max(overOthersUs, doesRepeat(firstMeanUs(reading) - usualUs(reading), ownUs) ? ownUs : 0);
}

/**
 * The shift that weak requests add to the mean latency of settled data on an idle drive. The file's other requests are
 * the reference, so neither the SLC cache nor placement on flash affects the result.
 */
export function weakShiftOf(subject: Contrasted): number | undefined {
  const { reading, file } = subject;
  const { latency_p50_us: medianUs, latency_p99_us: slowestUs } = reading;
  if (!file.isSettled || !medianUs || !slowestUs) return undefined;
  const unqueuedUs = unqueuedLatencyUs(reading);
  if (!isWeak(slowestUs, unqueuedUs)) return 0;
  const addedUs = addedByWeakUs(subject);
  return addedUs === undefined ? undefined : Math.log1p(Math.max(0, addedUs) / unqueuedUs);
}
