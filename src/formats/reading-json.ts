import { type Reading, withTextTimes } from '../model/reading.js';
import { bucketsOf } from '../stats/histogram.js';

/** A reading as `--json` and the API publish it. */
export function readingToJson(reading: Reading): object {
  const { latency_histogram: all, extent_start_histogram: starts, flags = '' } = reading;
  const histograms = { latency_histogram: all && bucketsOf(all), extent_start_histogram: starts && bucketsOf(starts) };
  return { ...withTextTimes(reading), flags, ...histograms };
}
