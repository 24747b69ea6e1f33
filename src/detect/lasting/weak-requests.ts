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

/** What the mean would be without weak requests. Whole regions may differ, where only some have left the SLC cache. */
function usualUs(reading: Reading): number {
  const { latency_p50_us: medianUs, region_latencies_us: regionsUs } = reading;
  const weakUs = unqueuedLatencyUs(reading) * Math.exp(HEALTHY_SHIFT.fresh);
  const byRegionsUs = regionsUs?.length ? mean(regionsUs.map((regionUs) => Math.min(regionUs, weakUs))) : 0;
  return Math.max(medianUs ?? meanUs(reading), byRegionsUs);
}

function surplusUs({ reading }: Observation): number {
  return meanUs(reading) - usualUs(reading);
}

/** Load moves every file's surplus alike. It is read off young data, or else off the others that have the least. */
function addedByWeakUs(subject: Contrasted): number | undefined {
  const { reading, file, references, company } = subject;
  const [ownUs, young] = [surplusUs(subject), [...references.young, ...references.fresh]];
  if (young.length > 0) return ownUs - median(young.map(surplusUs));
  if (!isConfirmed(reading)) return undefined;
  const othersUs = company.filter((other) => other.file !== file).map(surplusUs);
  const overOthersUs = othersUs.length > 0 ? ownUs - lowerQuartile(othersUs) : 0;
  // The others may all be weak too. A surplus that repeats itself is the data's own, whatever they have.
  return Math.max(overOthersUs, doesRepeat(firstMeanUs(reading) - usualUs(reading), ownUs) ? ownUs : 0);
}

/**
 * What weak requests add to the mean of settled data on an idle drive. Its other requests serve as the reference, so
 * neither a cache nor a lucky placement has a part in it.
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
