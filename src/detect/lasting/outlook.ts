import { type Reading, setupOf } from '../../model/reading.js';
import { round } from '../../model/units.js';
import { BASELINE_VALUES, isLearned } from '../../stats/baseline.js';
import { isInDoubt, PROOF } from '../../stats/cusum.js';
import { median } from '../../stats/summary.js';
import type { Lasting } from './detector.js';
import { allowanceOf } from './file-test.js';
import { type JudgedMode, LEAST_SIGMA } from './signals.js';
import { type FileHistory, isSlow, KEPT_SAMPLES, type Series, testsOf } from './state.js';

// What the detector can tell the daemon of itself, so that it knows what to read next and what to say meanwhile.

export interface Suspect {
  file: string;
  mode: JudgedMode;
}

/** The files that some more readings would soon convict or clear, in the series that were read since `sinceMs`. */
export function suspectsOf({ series }: Lasting, sinceMs: number): Suspect[] {
  // A sum that is held at the brink has had all the readings that it can use.
  const isOpen = (file: FileHistory): boolean =>
    testsOf(file).some((test) => isInDoubt(test) && test.sum < PROOF && test.isRaised === isSlow(file));
  return [...series.values()].flatMap(({ mode, files }) =>
    [...files].flatMap(([path, file]) =>
      !file.isReference && (file.samples.at(-1)?.timeMs ?? 0) >= sinceMs && isOpen(file) ? { file: path, mode } : [],
    ),
  );
}

/** One more reading than the baselines take, since that one is judged. */
const READINGS_TO_LEARN = BASELINE_VALUES.least + 1;

function readingsOf({ files }: Series): number {
  return Math.max(0, ...[...files.values()].map(({ samples }) => samples.length));
}

/** How many more comparisons or rounds until the drive's files are being judged; 0 once they are. */
export function readingsUntilJudged(state: Lasting | undefined, mode?: JudgedMode): number {
  const series = [...(state?.series.values() ?? [])].filter((one) => (mode ?? one.mode) === one.mode);
  return Math.max(0, READINGS_TO_LEARN - Math.max(0, ...series.map(readingsOf)));
}

/** The least loss of a typical file that the next two dozen readings would prove, in the series that sees best. */
export function smallestVisibleLoss({ series }: Lasting): number | undefined {
  const shifts = [...series.values()].map(({ mode, files }) => {
    const judged = [...files.values()].flatMap(({ signals: [whole], isReference }) =>
      whole && !isReference && isLearned(whole.offset) ? whole : [],
    );
    return median(
      judged.map((whole) => {
        const sigma = Math.max(LEAST_SIGMA, whole.scatter.sigma);
        return allowanceOf(mode, whole, sigma) + (sigma * PROOF) / KEPT_SAMPLES;
      }),
    );
  });
  const least = Math.min(...shifts.filter(Number.isFinite));
  return Number.isFinite(least) ? round(1 - Math.exp(-least), 2) : undefined;
}

/** The throughput that the file had while it was healthy, once that is known. */
export function baselineFor({ series }: Lasting, reading: Reading): number | undefined {
  const file = series.get(setupOf(reading))?.files.get(reading.file ?? '');
  const isSameData = file && (file.writtenAtMs === reading.written_at || isSlow(file));
  return isSameData && isLearned(file.usual) ? round(Math.exp(-file.usual.value), 1) : undefined;
}
