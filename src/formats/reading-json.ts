import { type Reading, withTextTimes } from '../model/reading.js';
import { bucketsOf } from '../stats/histogram.js';

/** A reading as `--json` and the API publish it. */
export function readingToJson(reading: Reading): object {
  const { latency_histogram, flags = '' } = reading;
  return { ...withTextTimes(reading), flags, latency_histogram: latency_histogram && bucketsOf(latency_histogram) };
}
