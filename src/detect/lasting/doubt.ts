import type { Doubt } from '../../stats/cusum.js';
import { independenceOf, type Noise, outlierRateOf, worstSigmaOf } from '../../stats/noise.js';
import { clamp, mean } from '../../stats/summary.js';
import type { Channel, Lane, Sample } from './lane.js';

/**
 * Up to `quiet`, scatter is taken to be chance. From `noisy` on it is taken to be a shared or virtual disk's,
 * where a healthy file can sit 20% under its peers for a dozen rounds.
 */
const SIGMA = { quiet: 0.055, noisy: 0.075 };
/** On a noisy drive proof takes 18 readings or more; on a quiet one, three. */
const EVIDENCE_PER_READING = { quiet: 8, noisy: 1 };
/** Each sigma by which a drop passes this many buys back one unit of evidence, so a collapse is never waited out. */
const PLAIN_SIGMAS = 3;

/** Old data on an 840 EVO reads about 1.5% slower for each degree. Sensors flicker by the first two. */
const HEAT = { dropPerDegree: 0.02, harmlessDegrees: 2, fade: 0.8, memoryRounds: 500 };

/** The worst of a file's scatter about its peers, their scatter together, and twice the lasting part of that. */
export function unrestOf({ noise, levelNoise }: Channel): number {
  const wander = Math.sqrt(levelNoise.variance * clamp(levelNoise.lagProduct, 0, 1));
  return Math.max(worstSigmaOf(noise), worstSigmaOf(levelNoise), 2 * wander);
}

/** From 0 on a quiet drive to 1 on a noisy one. */
export function patienceOf(channel: Channel): number {
  return clamp((unrestOf(channel) - SIGMA.quiet) / (SIGMA.noisy - SIGMA.quiet), 0, 1);
}

/** The part of a test's doubt that a whole round shares. */
export function doubtOf(channel: Channel, noise: Noise): Omit<Doubt, 'sigma' | 'margin'> {
  const { quiet, noisy } = EVIDENCE_PER_READING;
  const usualCap = quiet * (noisy / quiet) ** patienceOf(channel);
  const unrest = unrestOf(channel);
  return {
    outlierRate: outlierRateOf(noise),
    weight: independenceOf(noise),
    cap: (drop: number): number => clamp(drop / unrest - PLAIN_SIGMAS, usualCap, quiet),
  };
}

export function followHeat(lane: Lane, samples: readonly Sample[]): void {
  const temperatures = samples.map(({ temperatureC }) => temperatureC).filter((degrees) => degrees !== undefined);
  lane.heatMargin *= HEAT.fade;
  if (temperatures.length === 0) return;
  const { usual } = lane;
  const degrees = mean(temperatures);
  usual.temperatures++;
  usual.temperatureC += (degrees - usual.temperatureC) / Math.min(usual.temperatures, HEAT.memoryRounds);
  const margin = (degrees - usual.temperatureC - HEAT.harmlessDegrees) * HEAT.dropPerDegree;
  lane.heatMargin = Math.max(lane.heatMargin, margin);
}
