import { packSlice, unpackSlice } from '../formats/survey-slice.js';
import { using } from '../host/files.js';
import type { DataEstimate } from '../judge/slow-data.js';
import { dataEstimateOf, LEAST_SAMPLES } from '../judge/slow-data.js';
import type { TimedSlice } from '../judge/slow-share.js';
import { slowShareOf, timed } from '../judge/slow-share.js';
import { describeData, describeSlowData } from '../model/describe-data.js';
import type { Watcher } from '../model/progress.js';
import { SLICES_PER_ESTIMATE } from '../model/survey.js';
import { DAY_S } from '../model/units.js';
import { TIMED_OUT, withReadDeadline } from '../probe/deadline.js';
import type { Budget, BudgetedReader } from '../probe/sampling/reader.js';
import type { Population, Reference } from '../probe/survey/population.js';
import type { SliceOutcome } from '../probe/survey/slice.js';
import { SLICE_BYTES, SliceReader } from '../probe/survey/slice.js';

export interface SurveyResult {
  /** Undefined if too few samples could be taken. */
  estimate: DataEstimate | undefined;
  /** Enough of its samples were over a day old to say something of old data. */
  hasOldData: boolean;
  readBytes: number;
  errors: BudgetedReader['errors'];
}

export const NO_SURVEY: SurveyResult = { estimate: undefined, hasOldData: false, readBytes: 0, errors: [] };

/** The most that a slice can read, which is when every request is read three times. */
const MOST_SLICE_BYTES = 3 * SLICE_BYTES;
const NEARLY_ALL_SLOW = 0.96;
const SHARE_OF_TIME = 0.3;

/** What is left for the rest of a scan, once the survey's part has been set aside. */
export function budgetBesideSurvey({ endMs, bytes }: Budget): Budget {
  const surveyBytes = bytes < 2 * MOST_SLICE_BYTES ? 0 : Math.min(bytes / 2, SLICES_PER_ESTIMATE * MOST_SLICE_BYTES);
  return {
    endMs: endMs - (surveyBytes > 0 ? SHARE_OF_TIME * (endMs - performance.now()) : 0),
    bytes: bytes - surveyBytes,
  };
}

export function canAffordSlice({ endMs, bytes }: Budget, { signal }: Watcher): boolean {
  return bytes >= MOST_SLICE_BYTES && performance.now() < endMs && !signal.aborted;
}

/** Takes the slices of one estimate in sequence. If the budget or Ctrl-C ends it early, the interval is wider. */
export async function surveyNow(
  source: string,
  open: () => Promise<Population>,
  references: readonly Reference[],
  budget: Budget,
  watcher: Watcher,
): Promise<SurveyResult> {
  const [reader, slices, errors] = [new SliceReader(), [] as TimedSlice[], new Map<string, string>()];
  let readBytes = 0;
  for (let count = 0; count < SLICES_PER_ESTIMATE && references.length > 0; count++) {
    // The first slice is taken however short the time, since it already tells what is slow.
    const left = { endMs: count === 0 ? Number.POSITIVE_INFINITY : budget.endMs, bytes: budget.bytes - readBytes };
    if (!canAffordSlice(left, watcher)) break;
    watcher.onProgress('surveying', count / SLICES_PER_ESTIMATE);
    const take = async (signal: AbortSignal): Promise<SliceOutcome> =>
      using(await open(), (population) => reader.take(population, references, signal));
    const outcome = await withReadDeadline(SLICE_BYTES, [], watcher.signal, take).outcome.catch((error: unknown) =>
      watcher.signal.aborted ? undefined : Promise.reject(error),
    );
    if (outcome === TIMED_OUT) errors.set(reader.current?.name ?? source, 'timeout');
    if (outcome === TIMED_OUT || !outcome) break;
    readBytes += outcome.readBytes;
    for (const { failed, error } of outcome.failures) errors.set(failed.name, error);
    if (!outcome.slice) continue;
    slices.push(timed(unpackSlice(packSlice(outcome.slice))));
    // If nearly all data is slow, a few slices show it, and each further one would take long.
    if (slowShareOf(slices).low >= NEARLY_ALL_SLOW) break;
  }
  const samples = slices.flatMap((slice) => slice.samples);
  return {
    estimate: samples.length >= LEAST_SAMPLES ? dataEstimateOf(slices, source) : undefined,
    hasOldData: samples.filter(({ ageS = 0 }) => ageS >= DAY_S).length >= LEAST_SAMPLES,
    readBytes,
    errors: [...errors].map(([file, error]) => ({ file, error })),
  };
}

/** The sentence that a scan leads with. */
export function describeSurvey({ estimate }: SurveyResult): string | undefined {
  if (estimate?.isSlow) return describeSlowData(estimate.data, estimate);
  return estimate && !estimate.isUnproven ? describeData(estimate.data) : undefined;
}
