import { type Estimate, estimateOf, mapEstimate, ratioOf } from '../stats/estimate.js';
import { mean, median, sum } from '../stats/summary.js';
import type { FirstLook } from './first-look.js';
import { type Measure, type Results, SINGLE_SIZES_BYTES, TRANSFER_SIZES_BYTES } from './trials.js';

/** What the repeats showed. Whatever could not be measured is undefined. */
export interface Evidence {
  repeats: number;
  /** The first sample, over all of the file's data. Everything else was measured later, after any cure by reading. */
  look?: FirstLook;
  modes: { mode: 'buffered' | 'direct'; fileMbPerS: number; freshMbPerS?: number; loss?: Estimate }[];
  singles: { sizeBytes: number; fileUs: number; freshUs?: number; addedUs?: Estimate }[];
  /** The latency added to a single request, as a share of the fresh data's, over the two smallest sizes. */
  addedShare?: Estimate;
  /** How the added latency depends on the request size. Undefined if it follows neither pattern. */
  addedBySize?: 'constant' | 'growing';
  /** The share of buffered throughput that slow extent starts cost. */
  startLoss?: number;
  /** The latency of an extent's first request over that of its last. */
  startRatio?: Estimate;
  transfers: { sizeBytes: number; mbPerS: number }[];
  naturalTransferBytes?: number;
  extents?: { count: number; medianBytes: number; shortShare?: number };
  gains: { direct?: Estimate; large?: Estimate; rewrite?: Estimate };
}

/** The natural transfer size is the smallest that gets this share of the drive's best (Conway et al., 3.1). */
const NATURAL_SHARE = 0.9;

/**
 * Classifies the added latencies, given in order of request size. The largest request is eight times the smallest, so a
 * cost per byte would grow eightfold; less than threefold counts as constant.
 */
function patternOf(addedUs: readonly number[]): Evidence['addedBySize'] {
  const [least, most] = [Math.min(...addedUs), Math.max(...addedUs)];
  if (most < 3 * least) return 'constant';
  return least > 0 && addedUs.at(-1) === most && addedUs.indexOf(least) < addedUs.length / 2 ? 'growing' : undefined;
}

export function weigh(repeats: readonly Results[], extentsBytes: readonly number[] | undefined): Evidence {
  const valuesOf = (measure: Measure): number[] => repeats.flatMap((results) => results[measure] ?? []);
  const typical = (measure: Measure): number | undefined =>
    valuesOf(measure).length > 0 ? median(valuesOf(measure)) : undefined;
  const paired = (a: Measure, b: Measure, compare: (as: number[], bs: number[]) => Estimate): Estimate | undefined =>
    typical(a) && typical(b) ? compare(valuesOf(a), valuesOf(b)) : undefined;
  const gainOf = (measure: Measure): Estimate | undefined =>
    paired(measure, 'file buffered', (as, bs) => mapEstimate(ratioOf(as, bs), (ratio) => ratio - 1));

  const modes = (['buffered', 'direct'] as const).flatMap((mode) => {
    const fileMbPerS = typical(`file ${mode}`);
    const loss = paired(`file ${mode}`, `fresh ${mode}`, (as, bs) =>
      mapEstimate(ratioOf(as, bs), (ratio) => 1 - ratio),
    );
    return fileMbPerS ? { mode, fileMbPerS, freshMbPerS: typical(`fresh ${mode}`), loss } : [];
  });
  const singles = SINGLE_SIZES_BYTES.flatMap((sizeBytes) => {
    const [file, fresh] = [`file latency ${sizeBytes}`, `fresh latency ${sizeBytes}`] as const;
    const fileUs = typical(file);
    const addedUs = paired(file, fresh, (as, bs) => estimateOf(as.map((value, at) => value - (bs[at] ?? 0))));
    return fileUs ? { sizeBytes, fileUs, freshUs: typical(fresh), addedUs } : [];
  });
  const addedShareIn = (results: Results): number =>
    mean(
      SINGLE_SIZES_BYTES.slice(0, 2).map(
        (size) => (results[`file latency ${size}`] ?? 0) / (results[`fresh latency ${size}`] ?? 1) - 1,
      ),
    );
  const smallest = singles[0]?.addedUs;
  const transfers = TRANSFER_SIZES_BYTES.flatMap((sizeBytes) => {
    const mbPerS = typical(`transfer ${sizeBytes}`);
    return mbPerS ? { sizeBytes, mbPerS } : [];
  });
  const bestMbPerS = Math.max(...transfers.map(({ mbPerS }) => mbPerS));
  const natural = transfers.find(({ mbPerS }) => mbPerS >= NATURAL_SHARE * bestMbPerS)?.sizeBytes;
  return {
    repeats: repeats.length,
    modes,
    singles,
    addedShare: smallest && estimateOf(repeats.map(addedShareIn)),
    addedBySize: patternOf(singles.map(({ addedUs }) => addedUs?.value ?? 0)),
    startLoss:
      valuesOf('start loss').length >= valuesOf('file buffered').length / 2 ? typical('start loss') : undefined,
    startRatio: paired('start latency', 'end latency', ratioOf),
    transfers,
    naturalTransferBytes: natural,
    extents: extentsBytes && {
      count: extentsBytes.length,
      medianBytes: median(extentsBytes),
      shortShare: natural && sum(extentsBytes.filter((bytes) => bytes < natural)) / sum(extentsBytes),
    },
    gains: { direct: gainOf('file direct'), large: gainOf('large reads'), rewrite: gainOf('fresh buffered') },
  };
}
