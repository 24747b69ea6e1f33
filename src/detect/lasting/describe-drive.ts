import { type Change, measureOf } from '../../model/finding.js';
import { isRangeName } from '../../model/range.js';
import { ROUND_MODES, type RoundMode } from '../../model/reading.js';
import { formatPercent, round } from '../../model/units.js';
import { BASELINE_VALUES } from '../../stats/baseline.js';
import { median } from '../../stats/summary.js';
import { ageAtS, type Description, lossOf } from './describe-file.js';
import { RULES } from './modes.js';
import { medianSince } from './samples.js';
import type { FileHistory, Series } from './state.js';

interface DriveLoss {
  onsetMs: number;
  loss: number;
  modes: RoundMode[];
  /** The series that `loss` was measured in. */
  series: Series;
}

/** Sizes a drive-wide slowdown, from rounds if they show it. At least one of the series must have an alarm. */
export function driveLoss(all: readonly Series[]): DriveLoss {
  const onsetMs = Math.min(...all.flatMap(({ drive }) => drive.alarm?.onsetMs ?? []));
  const shown = all.flatMap((series) => {
    const shifts = series.drive.shifts.flatMap(({ timeMs, shift }) => (timeMs >= onsetMs ? shift : []));
    const isShown = shifts.length >= BASELINE_VALUES.least && median(shifts) > RULES.direct.driveDrift;
    return series.drive.alarm || isShown ? { series, shift: median(shifts) } : [];
  });
  const modes = ROUND_MODES.filter((mode) => shown.some(({ series }) => series.mode === mode));
  const { series, shift } = shown
    .filter((one) => one.series.mode !== 'paired' || modes.length === 0)
    .reduce((one, other) => (other.shift > one.shift ? other : one));
  return { onsetMs, loss: lossOf(shift), modes, series };
}

export function describeDrive(all: readonly Series[], changes: Change[]): Description {
  const { onsetMs, loss, modes } = driveLoss(all);
  const named = changes.map(({ what, from, to }) => `the ${what} went from ${from} to ${to}`).join(' and ');
  const isDevice = all.every(({ files }) => [...files.keys()].every(isRangeName));
  const who = isDevice ? 'All ranges followed on the drive' : 'All files on the drive, young and old,';
  const summary = `${who} read ${formatPercent(loss)} slower in ${measureOf({ modes })}${named && `, since ${named}`}.`;
  return { onsetMs, verdict: { kind: 'drive-wide', loss, summary, modes, changes } };
}

/**
 * Describes a slowdown of the only watched file. With no other file to compare, it cannot be attributed to the drive,
 * so it is reported as the file's: rewriting the file is the first thing to try.
 */
export function describeLoneFile(path: string, all: readonly Series[]): Description {
  const { onsetMs, loss, modes, series } = driveLoss(all);
  const file = series.files.get(path) as FileHistory;
  const after = medianSince(file, 'mbPerS', onsetMs) ?? 0;
  return {
    onsetMs,
    verdict: {
      kind: 'permanent',
      file: path,
      loss,
      summary: `${path} has lost ${formatPercent(loss)} of its speed in ${measureOf({ modes })}. No other file shows whether the drive has too.`,
      modes,
      latency_ratio: round(1 / (1 - loss), 2),
      compared: series.mode === 'paired',
      onset_known: true,
      before_mb_per_s: round(after / (1 - loss), 1),
      after_mb_per_s: round(after, 1),
      age_at_onset_s: ageAtS(file, onsetMs),
      hidden_by_direct_io: all.length < ROUND_MODES.length ? null : !modes.includes('direct'),
      slow_regions: [],
    },
  };
}
