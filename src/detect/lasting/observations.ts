import { type DataAge, isSameAge, isSettled } from '../../judge/references.js';
import { isReference, type Reading } from '../../model/reading.js';
import { BASELINE_VALUES, isLearned, learn, newBaseline } from '../../stats/baseline.js';
import { newCusum } from '../../stats/cusum.js';
import { median } from '../../stats/summary.js';
import { newTrend } from '../../stats/trend.js';
import { type Cadence, hasStopped, newCadence, noteRead } from '../cadence.js';
import type { Ledger } from '../ledger.js';
import { noteAge } from './ages.js';
import { levelOf } from './contrasts.js';
import { RULES } from './modes.js';
import { less } from './samples.js';
import {
  type FileHistory,
  isSound,
  type Lasting,
  newSignalHistory,
  type Observation,
  type Series,
  type View,
} from './state.js';

/** The file in the latest series of each mode that still reads it. */
export function viewsOf({ series, now }: Lasting, path: string): View[] {
  const views = new Map<View['mode'], View>();
  for (const { mode, files } of series.values()) {
    const file = files.get(path);
    if (file && !hasStopped(file.cadence, now)) views.set(mode, { mode, file });
  }
  return [...views.values()];
}

/** Pairs each reading with its file's history, and updates that history if the data was rewritten or has settled. */
export function observationsOf(
  state: Lasting,
  series: Series,
  readings: readonly Reading[],
  ledger: Ledger,
): Observation[] {
  const rules = RULES[series.mode];
  const observations = readings.map((reading): Observation => {
    const path = reading.file ?? '';
    const [age, values] = [noteAge(state.ages, reading), rules.signalsOf(reading)];
    const file = series.files.get(path) ?? newFileHistory(reading, age, newCadence(state.now), values.length);
    series.files.set(path, file);
    file.isReference = isReference(reading);
    if (file.age.latestMs !== age.latestMs && (!file.alarm || file.isReference)) startAfresh(file, reading, age);
    noteRead(file.cadence, state.now);
    for (const [signal, { accepted }] of file.signals.entries())
      if (accepted) values[signal] = less(values[signal], accepted);
    return {
      reading,
      file,
      values,
      isBlamed: ledger.isActive(reading, 'permanent', reading.file),
      mayBeRewritten: file.age.latestMs !== age.latestMs,
      isCompared: series.mode === 'paired' || viewsOf(state, path).some(({ mode }) => mode === 'paired'),
    };
  });
  const settling = observations.filter(({ file, reading }) => !file.isSettled && isSettled(file.age, reading.time));
  if (settling.length === 0) return observations;
  const settled = observations.filter((other) => other.file.isSettled && isSound(other) && hasOffset(other.file));
  for (const observation of settling) settle(observation, settled, rules.generation);
  return observations;
}

/**
 * Marks a file as settled (out of the SLC cache). Its offsets were learned among files of its own age, so they are
 * reset if it joins `settled` files of other ages.
 */
function settle(observation: Observation, settled: readonly Observation[], generation: number): void {
  const { file, values } = observation;
  file.isSettled = true;
  const joinsOthers = settled.length > 0 && !settled.some((other) => isSameAge(file.age, other.file.age));
  // If it reads like the settled files, its CUSUMs rose only because it left the SLC cache before its former peers.
  if (joinsOthers && !file.alarm && values[0] - (levelOf(settled, 0) ?? 0) < generation)
    for (const signal of file.signals) signal.peers = newCusum();
  if (!isSound(observation)) return;
  forgetCachedSpeed(file);
  if (joinsOthers) for (const signal of file.signals) signal.offset = newBaseline();
}

/**
 * Relearns a file's usual speed, which may have been measured in the SLC cache. A file that has slowed only a little
 * keeps its baseline, so that a small real slowdown is not learned as normal.
 */
function forgetCachedSpeed(file: FileHistory): void {
  const latest = file.samples.slice(-BASELINE_VALUES.least).map(({ mbPerS }) => -Math.log(mbPerS));
  if (latest.length === 0 || median(latest) - file.usual.value <= RULES.buffered.generation) return;
  Object.assign(file, { usual: newBaseline(), lately: undefined });
  file.trends.young = newTrend();
  for (const slowness of latest) learn(file.usual, slowness, 0);
}

function hasOffset({ signals: [whole] }: FileHistory): boolean {
  return whole !== undefined && isLearned(whole.offset);
}

/**
 * Resets a file's history after its data has changed. A rising CUSUM against young data is kept, or a file that is
 * written to every hour could never be found slow.
 */
function startAfresh(file: FileHistory, reading: Reading, age: DataAge): void {
  const { signals, samples, cadence, isReference } = file;
  const keepsEvidence = !isReference && signals.some(({ young }) => young.sum > 0);
  Object.assign(file, newFileHistory(reading, age, cadence, 0), { samples: keepsEvidence ? samples : [] });
  file.signals = signals.map(({ noise, young }) => ({
    ...newSignalHistory(),
    noise,
    young: keepsEvidence ? young : newCusum(),
  }));
}

function newFileHistory(reading: Reading, age: DataAge, cadence: Cadence, signals: number): FileHistory {
  return {
    age,
    isSettled: false,
    isReference: isReference(reading),
    firstSeenMs: reading.time,
    cadence,
    hasMatchedYoung: false,
    signals: Array.from({ length: signals }, newSignalHistory),
    usual: newBaseline(),
    lately: undefined,
    samples: [],
    trends: { peers: newTrend(), young: newTrend() },
    alarm: undefined,
  };
}
