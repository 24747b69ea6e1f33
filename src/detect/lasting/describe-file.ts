import type { PermanentFinding } from '../../model/finding.js';
import { ROUND_MODES } from '../../model/reading.js';
import { formatPercent, round, SECOND_MS } from '../../model/units.js';
import { BASELINE_VALUES, isLearned } from '../../stats/baseline.js';
import type { Verdict } from '../ledger.js';
import { MAX_READS, structuralRegions } from '../regions.js';
import { RULES } from './modes.js';
import { allowanceOf } from './rules.js';
import { medianSince, samplesSince } from './samples.js';
import { type Alarm, type FileHistory, LEAST_SIGMA, type View } from './state.js';

export interface Description<Kind extends Verdict = Verdict> {
  onsetMs: number;
  verdict: Kind;
}

export type PermanentVerdict = Extract<Verdict, Pick<PermanentFinding, 'kind'>>;

/** One series' measure of the slowdown, over its readings since `sinceMs`. */
interface Sized extends View {
  shift: number;
  sinceMs: number;
}

/** The summary says "from X to Y MB/s" only if X agrees with the file's own baseline to within this shift. */
const OWN_PAST_WITHIN = 0.05;

export function lossOf(shift: number): number {
  return 1 - Math.exp(-shift);
}

export function ageAtS({ age }: FileHistory, timeMs: number): number | null {
  return Number.isFinite(age.latestMs) ? Math.max(0, Math.round((timeMs - age.latestMs) / SECOND_MS)) : null;
}

/** The size of an already proven slowdown in the rounds of one mode; undefined if those rounds do not show it. */
export function sizeInRounds(view: View, onsetMs: number | undefined, compared: Sized | undefined): Sized | undefined {
  const [{ file }, rules] = [view, RULES[view.mode]];
  const sinceMs = file.alarm?.sinceMs ?? onsetMs ?? file.firstSeenMs;
  const [reads, [whole]] = [samplesSince(file, sinceMs).length, file.signals];
  // A file with no known onset has no healthy baseline, so it is measured against other files. That includes the cost
  // of its layout, so the shift is capped at that of comparisons: aging slows whole-file reads no more than requests.
  const shift =
    onsetMs === undefined
      ? Math.min(medianSince(file, 'overAny', sinceMs) ?? 0, compared?.shift ?? Number.POSITIVE_INFINITY)
      : (rules.shiftSince(file, sinceMs) ?? 0);
  if (!whole || shift <= 0) return undefined;
  if (file.alarm) return { ...view, shift, sinceMs };
  const sigma = Math.max(LEAST_SIGMA, whole.noise.sigma);
  const limit = allowanceOf(onsetMs === undefined ? rules.generation : rules.drift, whole, sigma);
  const isShown = reads >= BASELINE_VALUES.least && shift > limit + (2 * sigma) / Math.sqrt(reads);
  return isShown ? { ...view, shift, sinceMs } : undefined;
}

function sizeOfAlarm(view: View, { sinceMs }: Alarm): Sized {
  const rules = RULES[view.mode];
  return { ...view, sinceMs, shift: Math.max(rules.shiftSince(view.file, sinceMs) ?? 0, rules.drift) };
}

/** `views` holds the latest series of each mode, and at least one of them has an alarm. */
export function describeFile(path: string, views: readonly View[]): Description<PermanentVerdict> {
  const alarmed = views.flatMap((view) => (view.file.alarm ? sizeOfAlarm(view, view.file.alarm) : []));
  const compared = alarmed.find(({ mode }) => mode === 'paired');
  const alarms = alarmed.flatMap(({ file }) => file.alarm ?? []);
  const deciding = compared?.file.alarm ? [compared.file.alarm] : alarms;
  const onsets = alarms.flatMap(({ onsetMs }) => onsetMs ?? []);
  const knownOnsetMs = deciding.some(({ onsetMs }) => onsetMs !== undefined) ? Math.min(...onsets) : undefined;
  const start = deciding.find((alarm) => alarm.start)?.start;
  const seenOnsetMs = knownOnsetMs ?? (start?.wasSlow === false ? start.turnedSlowMs : undefined);
  const onsetMs = seenOnsetMs ?? Math.min(...views.map(({ file }) => file.firstSeenMs));
  const rounds = views.filter(({ mode }) => mode !== 'paired');
  const shown = rounds.flatMap((view) => sizeInRounds(view, knownOnsetMs, compared) ?? []);
  const modes = ROUND_MODES.filter((mode) => shown.some((view) => view.mode === mode));

  // The loss and both speeds come from one series, so that they always agree.
  const { mode, file, shift, sinceMs } =
    shown.toSorted((a, b) => b.shift - a.shift)[0] ?? compared ?? (alarmed[0] as Sized);
  const after = medianSince(file, 'mbPerS', sinceMs) ?? 0;
  const before = after * Math.exp(shift);
  const isOwnPast = isLearned(file.usual) && Math.abs(Math.log(before) + file.usual.value) < OWN_PAST_WITHIN;
  const ratio = round(Math.exp(compared?.shift ?? shift), 2);
  const isCacheStep = deciding.every(({ cacheStep }) => cacheStep);
  const what =
    mode === 'paired'
      ? `takes ${ratio} times as long to read as healthy data on the same drive, in single requests`
      : `has lost ${formatPercent(lossOf(shift))} of its ${modes.join(' and ') || mode} read throughput`;
  const speeds = isOwnPast
    ? `from ${Math.round(before)} to ${Math.round(after)} MB/s`
    : `at ${Math.round(after)} MB/s against ${Math.round(before)}`;
  const sentences = [
    `${path} ${what}, ${speeds}.`,
    seenOnsetMs === undefined && (start?.wasSlow ? 'It was slow when first seen.' : 'When that began is not known.'),
    alarms.some(({ dependsOnHeat }) => dependsOnHeat) && 'Heat makes it worse.',
    isCacheStep && 'That looks like leaving the SLC cache, which is harmless.',
  ];
  const regions = samplesSince(compared?.file ?? file, onsetMs).flatMap(({ regionsUs }) =>
    regionsUs ? [regionsUs] : [],
  );
  const verdict: PermanentVerdict = {
    kind: 'permanent',
    severity: isCacheStep ? 'info' : 'warning',
    file: path,
    loss: lossOf(shift),
    summary: sentences.filter(Boolean).join(' '),
    modes: mode === 'paired' || modes.length > 0 ? modes : [mode],
    latency_ratio: ratio,
    compared: compared !== undefined,
    onset_known: seenOnsetMs !== undefined,
    before_mb_per_s: round(before, 1),
    after_mb_per_s: round(after, 1),
    age_at_onset_s: seenOnsetMs === undefined ? null : ageAtS(file, seenOnsetMs),
    hidden_by_direct_io: rounds.length < ROUND_MODES.length || modes.length === 0 ? null : !modes.includes('direct'),
    slow_regions: structuralRegions(regions.slice(-MAX_READS)),
  };
  return { onsetMs, verdict };
}
