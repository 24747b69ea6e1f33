import { type Extent, extentFinder } from '../model/extent.js';
import type { SlowRegion } from '../model/finding.js';
import type { Requests } from '../model/requests.js';
import { round } from '../model/units.js';
import { ascending, mean, median, quantileOfSorted } from '../stats/summary.js';

export const REGIONS = 16;
/** A region is slow in one read if its median latency is this many times the lower quartile of the file's regions. */
const SLOW_RATIO = 1.08;
/** A region that is slow in this share of reads is structurally slow; less is taken as chance (Aota and Kono). */
const STRUCTURAL_SHARE = 0.8;
export const MIN_READS = 3;
export const MAX_READS = 10;

/** Median request latency in each sixteenth of a file; undefined if a sixteenth had no request. */
export function regionLatenciesUs(requests: Requests, extents: readonly Extent[], bytes: number): number[] | undefined {
  const find = extentFinder(extents, 'physicalBytes');
  const regions = Array.from({ length: REGIONS }, (): number[] => []);
  for (let row = 0; row < requests.count; row++) {
    const extent = find(requests.addressBytes.at(row));
    if (!extent) continue;
    const offsetBytes = extent.logicalBytes + requests.addressBytes.at(row) - extent.physicalBytes;
    regions[Math.floor((offsetBytes / bytes) * REGIONS)]?.push(requests.latencyUs.at(row));
  }
  return regions.every(({ length }) => length) ? regions.map((latencies) => Math.round(median(latencies))) : undefined;
}

/** Each region's latency as a multiple of the lower quartile of all the regions' latencies. */
export function regionRatios(read: readonly number[]): number[] {
  const fastUs = Math.max(1, quantileOfSorted(ascending(read), 0.25));
  return read.map((latencyUs) => latencyUs / fastUs);
}

/** The parts of a file that are slower than the rest of it in nearly all of the given reads. */
export function structuralRegions(reads: readonly number[][]): SlowRegion[] {
  const count = reads[0]?.length ?? 0;
  if (reads.length < MIN_READS) return [];
  const ratios = reads.map(regionRatios);
  const runs: { from: number; ratios: number[] }[] = [];
  for (let region = 0; region < count; region++) {
    const here = ratios.map((read) => read[region] ?? 1);
    if (here.filter((ratio) => ratio > SLOW_RATIO).length < STRUCTURAL_SHARE * reads.length) continue;
    const last = runs.at(-1);
    if (last && last.from + last.ratios.length === region) last.ratios.push(median(here));
    else runs.push({ from: region, ratios: [median(here)] });
  }
  return runs.map((run) => ({
    from_fraction: run.from / count,
    to_fraction: (run.from + run.ratios.length) / count,
    latency_ratio: round(mean(run.ratios), 2),
  }));
}
