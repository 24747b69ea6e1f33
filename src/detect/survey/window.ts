import { unpackSlice } from '../../formats/survey-slice.js';
import type { DataEstimate } from '../../judge/slow-data.js';
import { dataEstimateOf, LEAST_SAMPLES } from '../../judge/slow-data.js';
import type { SlowShare, TimedSlice } from '../../judge/slow-share.js';
import { slowShareOf, tallyOf, timed } from '../../judge/slow-share.js';
import type { SurveyReading } from '../../model/reading.js';
import { SLICE_SAMPLES, SLICES_PER_ESTIMATE } from '../../model/survey.js';
import type { Tally } from '../../stats/proportions.js';
import { gStatistic } from '../../stats/proportions.js';
import { sum } from '../../stats/summary.js';

/** The latest slices of the survey of one folder or device, and the estimate made from them. */
export interface SurveyWindow {
  slices: (TimedSlice & { timeMs: number })[];
  /** The estimate from the last time that there were enough slices. */
  estimate?: DataEstimate;
}

/** If few random draws land on measurable data, more slices are kept, up to this many. */
const MOST_SLICES = 8 * SLICES_PER_ESTIMATE;
/** Slightly under a full set, because each slice may lose a few samples, such as those of files just changed. */
const WANTED_SAMPLES = 0.9 * SLICES_PER_ESTIMATE * SLICE_SAMPLES;
/** The G-statistic at which the slow share counts as changed. A false alarm costs only a few more slices. */
const CHANGE = 16;
/** When the amount of data changes by this factor, the earlier samples no longer represent it. */
const OTHER_DATA_RATIO = 1.25;

function samplesIn(slices: readonly TimedSlice[]): number {
  return sum(slices.map(({ samples }) => samples.length));
}

/** Whether the window has enough slices and samples for an estimate. If not, more should be taken soon. */
export function isCurrent({ slices }: SurveyWindow): boolean {
  return slices.length >= SLICES_PER_ESTIMATE && samplesIn(slices) >= LEAST_SAMPLES;
}

/** The index of the first slice after the slow share has changed, or 0 if it has not. */
function changeAt(slices: readonly TimedSlice[], { isSlowSample }: SlowShare): number {
  const tallies = slices.map(({ samples }) => tallyOf(samples, isSlowSample));
  const total = (some: Tally[]): Tally => ({
    hits: sum(some.map(({ hits }) => hits)),
    count: sum(some.map(({ count }) => count)),
  });
  const evidence = tallies.map((_, at) => gStatistic(total(tallies.slice(0, at)), total(tallies.slice(at))));
  const most = Math.max(...evidence);
  return most >= CHANGE ? evidence.indexOf(most) : 0;
}

/**
 * Adds a slice to the window. The oldest slices drop out as new ones come, and all slices from before a change in the
 * data drop out at once.
 */
export function withSlice(
  window: SurveyWindow | undefined,
  { time, file = '', survey_samples }: SurveyReading,
): SurveyWindow {
  const latest = { ...timed(unpackSlice(survey_samples)), timeMs: time };
  const isOfSameData = ({ listedBytes }: TimedSlice): boolean =>
    Math.abs(Math.log(listedBytes / latest.listedBytes)) < Math.log(OTHER_DATA_RATIO);
  const earlier = window?.slices ?? [];
  let slices = [...earlier.slice(earlier.findLastIndex((slice) => !isOfSameData(slice)) + 1), latest].slice(
    -MOST_SLICES,
  );
  while (slices.length > SLICES_PER_ESTIMATE && samplesIn(slices.slice(1)) >= WANTED_SAMPLES) slices.shift();
  const slowShare = slowShareOf(slices);
  const from = changeAt(slices, slowShare);
  slices = slices.slice(from);
  if (!isCurrent({ slices })) return { slices, estimate: window?.estimate };
  return { slices, estimate: dataEstimateOf(slices, file, from === 0 ? slowShare : undefined) };
}
