import { isRangeName } from '../../model/range.js';
import { isReference, type Reading } from '../../model/reading.js';
import { BASELINE_VALUES, isLearned, learn, newBaseline } from '../../stats/baseline.js';
import { newCusum } from '../../stats/cusum.js';
import { median } from '../../stats/summary.js';
import type { Ledger } from '../ledger.js';
import { ageMsOf, SETTLED_MS } from '../young-data.js';
import { isSameAge, levelOf } from './contrasts.js';
import { PRECISION, signalsOf } from './signals.js';
import { type FileHistory, isSlow, isSound, newSignalHistory, type Observation, type Series } from './state.js';

/** Pairs each reading with its file's history, which follows the file's data as that is rewritten and settles. */
export function observationsOf(series: Series, readings: readonly Reading[], ledger: Ledger): Observation[] {
  const { files } = series;
  series.comparisons++;
  const observations = readings.map((reading): Observation => {
    const values = signalsOf(reading);
    const file = files.get(reading.file ?? '') ?? newFileHistory(reading, values.length);
    files.set(reading.file ?? '', file);
    file.isReference = isReference(reading);
    // A range has no age until it is seen to change.
    const isAgeless = isRangeName(reading.file) && file.lastComparison > 0;
    if (
      reading.written_at !== undefined &&
      reading.written_at !== (file.writtenAtMs ?? (isAgeless ? 0 : reading.written_at))
    ) {
      if (isSlow(file) && !file.isReference) file.mayBeRewritten = true;
      else {
        startAfresh(file, reading);
        file.mayBeOlder = !file.isReference && !isRangeName(reading.file);
      }
    }
    if (!file.mayBeRewritten) file.writtenAtMs ??= reading.written_at;
    file.lastComparison = series.comparisons;
    const isBlamed = ledger.isActive(reading, 'permanent', reading.file);
    for (const [signal, { accepted }] of file.signals.entries())
      values[signal] = (values[signal] ?? Number.NaN) - accepted;
    return { reading, file, values, isBlamed, ageMs: ageMsOf({ ...reading, written_at: file.writtenAtMs }) };
  });
  const settled = observations.filter((other) => other.file.isSettled && isSound(other) && hasOffset(other.file));
  for (const observation of observations) {
    const { file, ageMs } = observation;
    if (file.mayBeOlder) file.mayBeOlder = !observations.some((other) => bearsOutAge(other, observation, series));
    if (file.isSettled || ageMs < SETTLED_MS) continue;
    file.isSettled = true;
    // Its offsets were among the files of its own age, and now it joins others.
    const joinsOthers = settled.length > 0 && !settled.some((other) => isSameAge(observation, other));
    // If it reads like them, a doubt came from leaving the cache sooner than the data it was held against.
    const excess = (observation.values[0] ?? Number.NaN) - levelOf(settled, 0);
    if (joinsOthers && !isSlow(file) && excess < PRECISION[series.mode].generation)
      for (const signal of file.signals) signal.peers = newCusum();
    if (!isSound(observation)) continue;
    forgetCachedSpeed(file);
    if (joinsOthers) for (const signal of file.signals) signal.offset = newBaseline();
  }
  return observations;
}

/** Whether `other` is truly as old as `subject` claims to be, and no faster. */
function bearsOutAge(other: Observation, subject: Observation, { mode }: Series): boolean {
  const excess = (subject.values[0] ?? Number.NaN) - (other.values[0] ?? Number.NaN);
  return !other.file.mayBeOlder && isSameAge(subject, other) && excess < PRECISION[mode].generation;
}

/** Its first speeds may have been the cache's. One that has lost little keeps them, lest a small step be learned. */
function forgetCachedSpeed(file: FileHistory): void {
  const latest = file.samples.slice(-BASELINE_VALUES.least).map(({ mbPerS }) => -Math.log(mbPerS));
  if (!(median(latest) - file.usual.value > PRECISION.buffered.generation)) return;
  Object.assign(file, { usual: newBaseline(), lately: undefined });
  for (const slowness of latest) learn(file.usual, slowness, 0);
}

function hasOffset({ signals: [whole] }: FileHistory): boolean {
  return whole !== undefined && isLearned(whole.offset);
}

/** Evidence that is still gathering stays, or a file that is written to every hour could never be found. */
export function startAfresh(file: FileHistory, reading: Reading): void {
  const [{ signals, samples, lastComparison }, keepsEvidence] = [file, !file.isReference && !isSlow(file)];
  Object.assign(file, newFileHistory(reading, 0), { lastComparison, samples: keepsEvidence ? samples : [] });
  file.signals = signals.map(({ scatter, young }) => ({
    ...newSignalHistory(),
    scatter,
    young: keepsEvidence ? young : newCusum(),
  }));
}

function newFileHistory(reading: Reading, signals: number): FileHistory {
  return {
    writtenAtMs: reading.written_at,
    mayBeRewritten: false,
    mayBeOlder: false,
    isReference: isReference(reading),
    isSettled: false,
    firstSeenMs: reading.time,
    lastComparison: 0,
    wasOldWhenFirstSeen: ageMsOf(reading) >= SETTLED_MS,
    wasSeenHealthy: { peers: false, young: false },
    isOnsetKnown: false,
    shift: 0,
    dependsOnHeat: false,
    signals: Array.from({ length: signals }, newSignalHistory),
    usual: newBaseline(),
    lately: undefined,
    samples: [],
  };
}
