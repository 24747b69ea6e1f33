import { HEALTHY_SHIFT, hasGrown, isCacheSized, isOutOfTurn, isSpared } from '../../judge/proof.js';
import { BASELINE_VALUES, isLearned } from '../../stats/baseline.js';
import { median } from '../../stats/summary.js';
import type { Contrast, Contrasted } from './contrasts.js';
import type { Rules } from './rules.js';
import { less, samplesSince } from './samples.js';
import type { DriveHistory, Observation, Sample, StepSize } from './state.js';

/**
 * Records whether a suspect file's reading shows the three signs of leaving the SLC cache, which `judge/proof.ts`
 * defines. An alarm counts as a cache step until most of its readings lack a sign, and never again after that.
 */
export function followCacheStep(rules: Rules, subject: Contrasted, sample: Sample, drive: DriveHistory): void {
  const { file } = subject;
  const { alarm } = file;
  if (file.isReference || (alarm && !alarm.cacheStep)) return;
  const signal = alarm?.signal ?? file.signals.findIndex(({ peers, young }) => peers.sum + young.sum > 0);
  const shift = signal < 0 ? undefined : rules.requestShiftOf(subject, sample);
  if (!shift) return;
  // Use the fastest estimate of the healthy level, so that a slow period on the host does not inflate the step.
  const levels = [
    sample.slowness - Math.max(0, sample.overAny ?? 0),
    ...(isLearned(drive.level) ? [drive.level.value] : []),
  ];
  const [first, now] = [alarm?.cacheStep ?? [], { shift: shift.whole, slowness: sample.slowness }];
  sample.isLikeCacheStep =
    isCacheSized(rules.requestUsAt(Math.min(...levels)), shift.peak) &&
    !strikesOutOfTurn(subject, signal, sample) &&
    !hasWorsened(first, now);
  if (!alarm || alarm.recovery.sum > 0) return;
  if (first.length < BASELINE_VALUES.median) first.push(now);
  const votes = samplesSince(file, alarm.sinceMs).flatMap(({ isLikeCacheStep }) => isLikeCacheStep ?? []);
  if (votes.filter(Boolean).length < votes.length / 2) alarm.cacheStep = undefined;
}

/**
 * Whether the slowdown has grown since its first readings. The shift against references also grows when they are
 * rewritten and enter the SLC cache, so the file's own reads must have slowed too.
 */
function hasWorsened(first: readonly StepSize[], { shift, slowness }: StepSize): boolean {
  if (first.length === 0 || !hasGrown(median(first.map((one) => one.shift)), shift)) return false;
  return slowness > median(first.map((one) => one.slowness)) + HEALTHY_SHIFT.generation;
}

function strikesOutOfTurn(subject: Contrasted, signal: number, { overPeers, overAny }: Sample): boolean {
  const { file, company, contrasts } = subject;
  const offsetOf = (one: Observation): number => {
    const offset = one.file.signals[signal]?.offset;
    return offset && isLearned(offset) ? offset.value : 0;
  };
  const neighbours = company.flatMap((other) => {
    const lead = other.file === file ? undefined : less(subject.values[signal], other.values[signal]);
    if (lead === undefined) return [];
    // The other file counts as spared only if it is faster than the subject, and by more than it usually is.
    const unusualLead = Math.min(lead, lead - offsetOf(subject) + offsetOf(other));
    const shift = Math.max(overPeers ?? 0, overAny ?? 0);
    const { sigma } = contrasts[signal] as Contrast;
    return { writtenAtMs: other.file.age.latestMs, isSpared: isSpared(unusualLead, shift, sigma) };
  });
  // If the file was once fast because of the SLC cache, its data must be as new as its modification time says.
  const wasFast = file.hasMatchedYoung || file.alarm?.onsetMs !== undefined;
  return isOutOfTurn(wasFast ? file.age.latestMs : file.age.earliestMs, neighbours);
}
