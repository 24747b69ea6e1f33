import { HEALTHY_SHIFT } from '../../judge/proof.js';
import { type Reading, setupOf } from '../../model/reading.js';
import { round } from '../../model/units.js';
import { BASELINE_VALUES, isLearned } from '../../stats/baseline.js';
import { type Cusum, DECISION_THRESHOLD, isInDoubt } from '../../stats/cusum.js';
import { hasStopped } from '../cadence.js';
import { lossOf } from './describe-file.js';
import { RULES } from './modes.js';
import { allowanceOf } from './rules.js';
import { medianOfKnown } from './samples.js';
import { type FileHistory, type JudgedMode, KEPT_SAMPLES, type Lasting, LEAST_SIGMA, type Series } from './state.js';

// Queries of the detector's state, which the daemon uses to choose what to read next and to report its progress.

export interface Suspect {
  file: string;
  mode: JudgedMode;
}

/** The smallest losses that the next two dozen readings could prove. */
export interface Sensitivity {
  /** For one file, against the other files. */
  smallest_visible_loss?: number;
  /** For all the old data slowing together, which only a comparison with young data can show. */
  smallest_visible_common_loss?: number;
}

/** The files that a few more readings could prove slow or healthy, among those read since `sinceMs`. */
export function suspectsOf({ series }: Lasting, sinceMs: number): Suspect[] {
  // A CUSUM that stays at its threshold is kept from raising an alarm by something that more readings do not change.
  const isOpen = (cusum: Cusum): boolean => isInDoubt(cusum) && cusum.sum < DECISION_THRESHOLD;
  const isSuspect = ({ alarm, signals }: FileHistory): boolean =>
    alarm ? alarm.isRecovering : signals.some(({ peers, young }) => isOpen(peers) || isOpen(young));
  return [...series.values()].flatMap(({ mode, files }) =>
    [...files].flatMap(([path, file]) =>
      !file.isReference && (file.samples.at(-1)?.timeMs ?? 0) >= sinceMs && isSuspect(file) ? { file: path, mode } : [],
    ),
  );
}

/** The readings needed to learn the baselines, plus the first one that is judged against them. */
const READINGS_TO_LEARN = BASELINE_VALUES.least + 1;

function readingsOf({ files }: Series): number {
  return Math.max(0, ...[...files.values()].map(({ samples }) => samples.length));
}

/** How many more comparisons or rounds until the drive's files are being judged; 0 once they are. */
export function readingsUntilJudged(state: Lasting | undefined, mode?: JudgedMode): number {
  const series = [...(state?.series.values() ?? [])].filter((one) => (mode ?? one.mode) === one.mode);
  return Math.max(0, READINGS_TO_LEARN - Math.max(0, ...series.map(readingsOf)));
}

/** The smallest detectable losses for the median file, in the most sensitive series that is still read. */
export function sensitivityOf({ series, now }: Lasting): Sensitivity {
  const live = [...series.values()].filter(({ cadence }) => !hasStopped(cadence, now));
  const leastLoss = (
    limitOf: (file: FileHistory, mode: JudgedMode, sigma: number) => number | undefined,
  ): number | undefined => {
    const shifts = live.flatMap(({ mode, files }) => {
      const own = [...files.values()].map((file) => {
        const sigma = Math.max(LEAST_SIGMA, file.signals[0]?.noise.sigma ?? 0);
        const limit = file.isReference ? undefined : limitOf(file, mode, sigma);
        return limit && limit + (sigma * DECISION_THRESHOLD) / KEPT_SAMPLES;
      });
      return medianOfKnown(own) ?? [];
    });
    return shifts.length > 0 ? round(lossOf(Math.min(...shifts)), 2) : undefined;
  };
  return {
    smallest_visible_loss: leastLoss(({ signals: [whole] }, mode, sigma) =>
      whole && isLearned(whole.offset) ? allowanceOf(RULES[mode].drift, whole, sigma) : undefined,
    ),
    smallest_visible_common_loss: leastLoss(({ samples, hasMatchedYoung }, mode, sigma) => {
      if (samples.length < READINGS_TO_LEARN) return undefined;
      if (samples.every(({ isBesideFresh }) => isBesideFresh)) return HEALTHY_SHIFT.fresh;
      return sigma / 2 + (hasMatchedYoung ? RULES[mode].generation : HEALTHY_SHIFT.lifelong);
    }),
  };
}

/** The throughput that the file had while it was healthy, once that is known. */
export function baselineFor({ series, ages }: Lasting, reading: Reading): number | undefined {
  const path = reading.file ?? '';
  const file = series.get(setupOf(reading))?.files.get(path);
  const isSameData = file && (ages.get(path)?.stampMs === reading.written_at || file.alarm);
  return isSameData && isLearned(file.usual) ? round(Math.exp(-file.usual.value), 1) : undefined;
}
