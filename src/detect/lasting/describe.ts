import type { Change } from '../../model/finding.js';
import { isRangeName } from '../../model/range.js';
import { ROUND_MODES, type RoundMode } from '../../model/reading.js';
import { formatPercent, round, SECOND_MS } from '../../model/units.js';
import { BASELINE_VALUES, isLearned } from '../../stats/baseline.js';
import { median } from '../../stats/summary.js';
import type { Verdict } from '../ledger.js';
import { MAX_READS, structuralRegions } from '../regions.js';
import { medianSince, onsetMsOf, samplesSince, shiftOf } from './effect-size.js';
import { allowanceOf } from './file-test.js';
import { type JudgedMode, LEAST_SIGMA, PRECISION } from './signals.js';
import { type FileHistory, isSlow, type Series } from './state.js';

/** One file, as one series has seen it. */
export interface View {
  mode: JudgedMode;
  file: FileHistory;
}

export interface Description {
  onsetMs: number;
  verdict: Verdict;
}

/** Speeds are quoted only if they show the loss to within this. Under a new load they do not. */
const QUOTED_WITHIN = 0.05;

function lossOf(shift: number): number {
  return 1 - Math.exp(-shift);
}

/** What the rounds of one mode show of a slowdown that is proven, by them or otherwise; undefined if nothing. */
function roundShift({ mode, file }: View, onsetMs: number): number | undefined {
  const sinceMs = isSlow(file) ? onsetMsOf(file) : onsetMs;
  const [shift, reads, [whole]] = [shiftOf(mode, file, sinceMs), samplesSince(file, sinceMs).length, file.signals];
  if (isSlow(file)) return shift > 0 ? shift : undefined;
  if (!whole || reads < BASELINE_VALUES.least) return undefined;
  const sigma = Math.max(LEAST_SIGMA, whole.scatter.sigma);
  return shift > allowanceOf(mode, whole, sigma) + (2 * sigma) / Math.sqrt(reads) ? shift : undefined;
}

/** `views` holds the latest series of each mode, and at least one of them has the file as slow. */
export function describeFile(path: string, views: readonly View[]): Description {
  const slow = views.filter(({ file }) => isSlow(file));
  const known = slow.filter(({ file }) => file.isOnsetKnown);
  const firstSeenMs = Math.min(...views.map(({ file }) => file.firstSeenMs));
  const onsetMs = known.length > 0 ? Math.min(...known.map(({ file }) => onsetMsOf(file))) : firstSeenMs;
  const rounds = views.filter(({ mode }) => mode !== 'paired');
  const shown = rounds.flatMap((view) => {
    const shift = roundShift(view, onsetMs);
    return shift === undefined ? [] : { ...view, shift };
  });
  const sized = slow.map((view) => ({
    ...view,
    shift: Math.max(shiftOf(view.mode, view.file) || 0, PRECISION[view.mode].drift),
  }));
  const paired = sized.find(({ mode }) => mode === 'paired');
  const [{ file, shift }] = [...shown.toSorted((a, b) => b.shift - a.shift), paired ?? sized[0]] as [
    View & { shift: number },
  ];
  const modes = ROUND_MODES.filter((mode) => shown.some((view) => view.mode === mode));

  const sinceMs = isSlow(file) ? onsetMsOf(file) : onsetMs;
  const [loss, after] = [lossOf(shift), medianSince(file, 'mbPerS', sinceMs)];
  const misfit = (before: number): number => Math.abs(1 - after / before - loss) || 0;
  const own = isLearned(file.usual) ? Math.exp(-file.usual.value) : Number.NaN;
  const others = medianSince(file, 'yardstickMbPerS', sinceMs);
  const isOwnPast = own > 0 && (misfit(own) < QUOTED_WITHIN || !(misfit(others) < misfit(own)) || !(others > 0));
  const before = (isOwnPast ? own : others) || after;
  const ratio = round(Math.exp((paired ?? { shift }).shift), 2);

  const what =
    modes.length > 0
      ? `has lost ${formatPercent(loss)} of its ${modes.join(' and ')} read throughput`
      : `takes ${ratio} times as long to read as healthy data on the same drive`;
  const speeds = isOwnPast
    ? `, from ${Math.round(before)} to ${Math.round(after)} MB/s`
    : `, at ${Math.round(after)} MB/s against ${Math.round(before)}`;
  const remarks = [
    known.length === 0 && ' It was slow when first seen.',
    slow.some((view) => view.file.dependsOnHeat) && ' Heat makes it worse.',
  ];
  const regions = samplesSince(paired?.file ?? file, onsetMs).flatMap(({ regionsUs }) =>
    regionsUs ? [regionsUs] : [],
  );
  const verdict: Verdict = {
    kind: 'permanent',
    file: path,
    loss: modes.length > 0 ? loss : 1 - 1 / ratio,
    summary: `${path} ${what}${misfit(before) < QUOTED_WITHIN ? speeds : ''}.${remarks.filter(Boolean).join('')}`,
    modes,
    latency_ratio: ratio,
    onset_known: known.length > 0,
    before_mb_per_s: round(before, 1),
    after_mb_per_s: round(after, 1),
    age_at_onset_s:
      file.writtenAtMs === undefined || known.length === 0
        ? null
        : Math.round((onsetMs - file.writtenAtMs) / SECOND_MS),
    hidden_by_direct_io: rounds.length < ROUND_MODES.length || modes.length === 0 ? null : !modes.includes('direct'),
    slow_regions: structuralRegions(regions.slice(-MAX_READS)),
  };
  return { onsetMs, verdict };
}

/** `all` holds the latest series of each mode, and at least one of them has the drive as slow. */
export function driveLoss(all: readonly Series[]): { onsetMs: number; loss: number; modes: RoundMode[] } {
  const onsetMs = Math.min(...all.flatMap(({ drive: { cusum } }) => (cusum.isRaised ? cusum.onsetMs : [])));
  const shown = all.flatMap(({ mode, drive }) => {
    const shifts = drive.shifts.flatMap(({ timeMs, shift }) => (timeMs >= onsetMs ? shift : []));
    const isShown = shifts.length >= BASELINE_VALUES.least && median(shifts) > PRECISION.direct.driveDrift;
    return drive.cusum.isRaised || isShown ? { mode, shift: median(shifts) } : [];
  });
  const modes = ROUND_MODES.filter((mode) => shown.some((view) => view.mode === mode));
  const shifts = shown.flatMap(({ mode, shift }) => (mode !== 'paired' || modes.length === 0 ? shift : []));
  return { onsetMs, loss: lossOf(Math.max(...shifts)), modes };
}

export function describeDrive(all: readonly Series[], changes: Change[]): Description {
  const { onsetMs, loss, modes } = driveLoss(all);
  const named = changes.map(({ what, from, to }) => `the ${what} went from ${from} to ${to}`).join(' and ');
  const isDevice = all.every(({ files }) => [...files.keys()].every(isRangeName));
  const summary = `${isDevice ? 'All ranges followed on the drive' : 'All files on the drive, young and old,'} read ${formatPercent(loss)} slower${named && `, since ${named}`}.`;
  return { onsetMs, verdict: { kind: 'drive-wide', loss, summary, modes, changes } };
}

/** With no other file to compare, a drop cannot be pinned on the drive, and rewriting the file is the first thing to try. */
export function describeLoneFile(path: string, all: readonly Series[]): Description {
  const { onsetMs, loss, modes } = driveLoss(all);
  const file = (all.find(({ drive }) => drive.cusum.isRaised) as Series).files.get(path) as FileHistory;
  const [before, after] = [Math.exp(-file.usual.value), medianSince(file, 'mbPerS', onsetMs)];
  const verdict: Verdict = {
    kind: 'permanent',
    file: path,
    loss,
    summary: `${path} has lost ${formatPercent(loss)} of its read throughput. No other file shows whether the drive has too.`,
    modes,
    latency_ratio: round(1 / (1 - loss), 2),
    onset_known: true,
    before_mb_per_s: round(before, 1),
    after_mb_per_s: round(after, 1),
    age_at_onset_s: file.writtenAtMs === undefined ? null : Math.round((onsetMs - file.writtenAtMs) / SECOND_MS),
    hidden_by_direct_io: all.length < ROUND_MODES.length ? null : !modes.includes('direct'),
    slow_regions: [],
  };
  return { onsetMs, verdict };
}
