// Sizes the batches of a pass so that each is judged in a few seconds, however slow the data is.

import { MIB, SECOND_MS } from '../model/units.js';
import { clamp } from '../stats/summary.js';
import type { BatchSize } from '../store/refresh/passes.js';

/** A file is judged in parts, so that a slow part of a large file is noticed, and a run can stop between parts. */
export const PART_BYTES = { least: 16 * MIB, most: 256 * MIB };
/** Batches are sized to be judged in about this time, so that a stop wastes little. */
const BATCH_MS = 3 * SECOND_MS;
const SHARE = { least: 1 / 16, afterSurvey: 1 / 4 };
/** A batch that is not judged in this time is given up for one with shorter parts. */
const OVERRUN = { mostMs: 10 * SECOND_MS, shareOfRun: 1 / 3, shortening: 8 };

export function firstSize(isSurveyed: boolean): BatchSize {
  return { share: isSurveyed ? SHARE.afterSurvey : 1, partBytes: PART_BYTES.most };
}

/** A healthy part is only sampled, which takes as long for a short part as for a long one. */
export function sizeAfter({ share, partBytes }: BatchSize, tookMs: number, wasSlow: boolean): BatchSize {
  return {
    share: clamp((share * BATCH_MS) / tookMs, SHARE.least, 1),
    partBytes: wasSlow && tookMs > BATCH_MS / 2 ? partBytes : Math.min(PART_BYTES.most, 2 * partBytes),
  };
}

/** The time that a batch of this size is given. The smallest has no limit, so that every pass makes progress. */
export function overrunMs({ partBytes }: BatchSize, runMs: number): number | undefined {
  return partBytes > PART_BYTES.least ? Math.ceil(Math.min(OVERRUN.mostMs, OVERRUN.shareOfRun * runMs)) : undefined;
}

export function sizeAfterOverrun({ partBytes }: BatchSize): BatchSize {
  return { share: SHARE.least, partBytes: Math.max(PART_BYTES.least, partBytes / OVERRUN.shortening) };
}
