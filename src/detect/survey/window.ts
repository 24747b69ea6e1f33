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

/** The latest slices of the survey of one folder or device, and what they come to. */
export interface SurveyWindow {
  slices: (TimedSlice & { timeMs: number })[];
  /** From the last time at which there were enough slices. */
  estimate?: DataEstimate;
}

/** Where few draws meet data that can be measured, more slices are kept, up to this many. */
const MOST_SLICES = 8 * SLICES_PER_ESTIMATE;
/** A few samples of each slice may be lost, as to files that have just changed. */
const WANTED_SAMPLES = 0.9 * SLICES_PER_ESTIMATE * SLICE_SAMPLES;
/** A G-statistic. A change that is seen by mistake costs only some more slices. */
const CHANGE = 16;
/** When the amount of data changes by this factor, the earlier samples no longer stand for it. */
const OTHER_DATA_RATIO = 1.25;

function samplesIn(slices: readonly TimedSlice[]): number {
  return sum(slices.map(({ samples }) => samples.length));
}

/** Whether the estimate rests on these slices. If not, more should be taken soon. */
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

/** Old slices give way to the new one: one by one, or all at once when it shows that the data has changed. */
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
