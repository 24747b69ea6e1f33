// Describes a survey's slow data: from what age it is slow, and where it is.

import type { Range } from '../model/range.js';
import { isRangeName, rangeNamed } from '../model/range.js';
import type { DataSummary } from '../model/survey.js';
import { DEVICE_PARTS, MOST_FOLDERS } from '../model/survey.js';
import { DAY_S, round } from '../model/units.js';
import { groupBy } from '../stats/curves.js';
import { gStatistic, rateOf } from '../stats/proportions.js';
import { mean, sum } from '../stats/summary.js';
import type { SlowShare, SurveySample, TimedSlice } from './slow-share.js';
import { BEYOND_CHANCE, slowShareOf, tallyOf } from './slow-share.js';

/** The published result of the survey of one folder or device. */
export interface DataEstimate extends Omit<SlowShare, 'share' | 'low' | 'high' | 'isSlowSample' | 'ratioOf'> {
  data: DataSummary;
  /** Nearly all the data from `from_age_s` on is slow. */
  isAllOldDataSlow: boolean;
  /** On a device, the parts that hold its slow data. */
  ranges?: Range[];
}

/** With fewer samples in all its slices, a survey has no estimate. */
export const LEAST_SAMPLES = 64;
/** Age explains slow data if this share of it is old, and old data is this many times as often slow as young data. */
const BY_AGE = { leastShare: 0.8, leastRateRatio: 4 };
const NEARLY_ALL = 0.8;
/** A subfolder is named in place of its parent if it holds this share of the parent's slow data. */
const MAIN_SUBFOLDER_SHARE = 2 / 3;
/** A folder with less than this share of the slow samples may have them by chance, so it is listed only if first. */
const LEAST_LOCATION_SHARE = 0.03;

/** `source` is the folder, or the name of the range that was surveyed. */
export function dataEstimateOf(
  slices: readonly TimedSlice[],
  source: string,
  slowShare = slowShareOf(slices),
): DataEstimate {
  const { share, low, high, isSlowSample, ratioOf, ...verdict } = slowShare;
  const samples = ([] as SurveySample[]).concat(...slices.map((slice) => slice.samples));
  const slow = share > 0 ? samples.filter(isSlowSample) : [];
  const listedBytes = slices.at(-1)?.listedBytes ?? 0;
  const bytesOf = (key: 'dataBytes' | 'unmeasuredBytes'): number =>
    Math.round(listedBytes * mean(slices.map((slice) => slice[key] / slice.listedBytes)));
  const totalBytes = bytesOf('dataBytes');
  const slowBytes = Math.round(share * totalBytes);
  const fromAgeS = verdict.isSlow ? slowFromAgeS(samples, isSlowSample) : undefined;
  const locations = low === 0 ? [] : slow.map(({ location = '' }) => location);
  const folders = isRangeName(source) ? [] : foldersOf(locations);
  const old = samples.filter(({ ageS = 0 }) => ageS >= (fromAgeS ?? 0));
  return {
    ...verdict,
    data: {
      total_bytes: totalBytes,
      unmeasured_bytes: bytesOf('unmeasuredBytes'),
      slow_bytes: slowBytes,
      slow_share: round(share, 3),
      slow_share_low: Math.floor(round(1000 * low, 6)) / 1000,
      slow_share_high: Math.ceil(round(1000 * high, 6)) / 1000,
      loss: round(Math.max(0, 1 - verdict.dataMbPerS / verdict.referenceMbPerS), 3),
      latency_ratio: slow.length > 0 ? round(mean(slow.map(ratioOf)), 1) : null,
      from_age_s: fromAgeS ?? null,
      slowest_folders: folders.map(([folder, count]) => ({
        dir: folder ? `${source.replace(/\/$/, '')}/${folder}` : source,
        slow_bytes: Math.round((slowBytes * count) / slow.length),
      })),
    },
    isAllOldDataSlow: rateOf(tallyOf(old, isSlowSample)) >= NEARLY_ALL,
    ranges: isRangeName(source) ? partsOf(rangeNamed(source), locations) : undefined,
  };
}

/**
 * The age that best separates slow data from the rest, by a G-test. Undefined if none does, or if it is under a day,
 * when age is unlikely to be the cause.
 */
function slowFromAgeS(samples: readonly SurveySample[], isSlow: (sample: SurveySample) => boolean): number | undefined {
  const all = tallyOf(samples, isSlow);
  const classes = [...groupBy(samples, ({ ageS = 0 }) => ageS)].sort(([a], [b]) => a - b);
  const young = { hits: 0, count: 0 };
  let best: { ageS: number; evidence: number } | undefined;
  for (const [ageS, own] of classes) {
    const old = { hits: all.hits - young.hits, count: all.count - young.count };
    const evidence = gStatistic(young, old);
    const explains = old.hits >= BY_AGE.leastShare * all.hits && rateOf(old) >= BY_AGE.leastRateRatio * rateOf(young);
    if (explains && evidence >= (best?.evidence ?? BEYOND_CHANCE)) best = { ageS, evidence };
    young.hits += tallyOf(own, isSlow).hits;
    young.count += own.length;
  }
  // If nearly all the data is slow against the reference, no age divides it, so the youngest age is reported.
  const ageS = best?.ageS ?? (rateOf(all) >= NEARLY_ALL ? classes[0]?.[0] : undefined);
  return ageS !== undefined && ageS >= DAY_S ? ageS : undefined;
}

/** The folders that hold the most of these samples, with how many each holds. No sample counts twice. */
function foldersOf(locations: readonly string[]): [folder: string, count: number][] {
  const divide = (folder: string[], paths: string[][]): [string, number][] => {
    const subfolders = [...groupBy(paths, (path) => path[folder.length])].filter(
      ([name, own]) => name && (folder.length === 0 || own.length >= MAIN_SUBFOLDER_SHARE * paths.length),
    );
    const rest = paths.length - sum(subfolders.map(([, own]) => own.length));
    return [...subfolders.flatMap(([name = '', own]) => divide([...folder, name], own)), [folder.join('/'), rest]];
  };
  return divide(
    [],
    locations.map((location) => location.split('/')),
  )
    .sort(([, a], [, b]) => b - a)
    .filter(([, count], rank) => count > 0 && (rank === 0 || count >= LEAST_LOCATION_SHARE * locations.length))
    .slice(0, MOST_FOLDERS);
}

function partsOf({ offset_bytes, length_bytes }: Range, locations: readonly string[]): Range[] {
  const edge = (part: number): number => offset_bytes + Math.floor((part * length_bytes) / DEVICE_PARTS);
  const counts = [...groupBy(locations, Number)].filter(([part]) => part >= 0 && part < DEVICE_PARTS);
  const repeated = counts.filter(([, { length }]) => length > 1);
  return (repeated.length > 0 ? repeated : counts)
    .sort(([a], [b]) => a - b)
    .map(([part]) => ({ offset_bytes: edge(part), length_bytes: edge(part + 1) - edge(part) }));
}
