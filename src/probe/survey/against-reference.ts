import { cacheStepUs } from '../../judge/proof.js';
import { REQUEST_BYTES } from '../../model/reading.js';
import type { Slice, SurveyRequest } from '../../model/survey.js';
import { groupBy } from '../../stats/curves.js';
import { clamp, lowerQuartile, median, sum } from '../../stats/summary.js';
import { LOOKS_SLOW, latenciesOf, readByTurns, type Timings, type TurnOptions } from '../by-turns.js';
import { type Block, type Reference, requestAt } from './population.js';

// Times single requests against requests of the same size to young data. The survey and `refresh` share this, so that
// `refresh` moves what the survey calls slow.

/**
 * The fewest reference requests of each size. Their median is the latency that samples of that size are compared with.
 */
const LEAST_REFERENCE_REQUESTS = 8;

/** A request to a reference. */
export type Control = Omit<Block, 'location'>;

export interface TimedBlocks<One> {
  /** `sample` is undefined for a block that was not read, or whose read did not reach the drive. */
  outcomes: { block: One; timings: Timings; sample: SurveyRequest | undefined }[];
  referenceUs: Slice['referenceUs'];
  referenceRequests: SurveyRequest[];
  readBytes: number;
}

export async function timeAgainst<One extends Block>(
  blocks: readonly One[],
  controls: readonly Control[],
  signal: AbortSignal,
  options: Pick<TurnOptions, 'leavesOut' | 'reading' | 'allowance'>,
): Promise<TimedBlocks<One>> {
  const reads = [...blocks, ...controls];
  const timings = await readByTurns(
    reads.map(({ file, offset, bytes }) => ({ file, offsets: [offset], bytes })),
    signal,
    {
      ...options,
      slowLimitsUs(all) {
        const unqueuedUs = usualTimesUs(controls, all.slice(blocks.length), lowerQuartile);
        return reads.map(({ bytes }) => looksSlowUs(unqueuedUs, bytes));
      },
    },
  );
  const referenceUs = usualTimesUs(controls, timings.slice(blocks.length), (us) => median(us));
  const sampleOf = ({ bytes, ageS }: Control, at: number, location?: string): SurveyRequest | undefined => {
    const request = timings[at]?.requests.find(({ isLeftOut }) => !isLeftOut);
    const [usualUs, fullUs] = [referenceUs.get(bytes), referenceUs.get(REQUEST_BYTES)];
    if (!request || usualUs === undefined || fullUs === undefined) return undefined;
    const { firstUs, confirmedUs } = request;
    const limitUs = usualUs + cacheStepUs(fullUs);
    return {
      bytes,
      ageS,
      ratio: confirmedUs / usualUs,
      firstRatio: firstUs > limitUs && confirmedUs <= limitUs ? firstUs / usualUs : undefined,
      location: firstUs > limitUs ? location : undefined,
    };
  };
  return {
    outcomes: blocks.map((block, at) => ({
      block,
      timings: timings[at] as Timings,
      sample: sampleOf(block, at, block.location),
    })),
    referenceUs: [...referenceUs],
    referenceRequests: controls.flatMap((control, at) => sampleOf(control, blocks.length + at) ?? []),
    readBytes: sum(timings.map(({ readBytes }) => readBytes)),
  };
}

/**
 * Plans one reference request of the same size for each block, using the references in rotation. The count for each
 * size is kept between `LEAST_REFERENCE_REQUESTS` and `mostOfEachSize`.
 */
export function controlsFor(
  blocks: readonly Block[],
  references: readonly Reference[],
  mostOfEachSize = Number.POSITIVE_INFINITY,
): Control[] {
  const sizes = new Set([REQUEST_BYTES, ...blocks.map(({ bytes }) => bytes)]);
  return [...sizes].flatMap((size) => {
    const count = clamp(blocks.filter(({ bytes }) => bytes === size).length, LEAST_REFERENCE_REQUESTS, mostOfEachSize);
    return Array.from({ length: count }, (_, at) => {
      const { fileRanges, ...reference } = references[at % references.length] as Reference;
      return { ...reference, ...requestAt(fileRanges, Math.random(), size) };
    });
  });
}

/** The usual latency for each request size, counting only the requests that reached the drive. */
function usualTimesUs(
  reads: readonly Control[],
  timings: readonly Timings[],
  usualOf: (us: number[]) => number,
): Map<number, number> {
  const timed = reads.flatMap(({ bytes }, at) =>
    latenciesOf(timings[at]?.requests ?? []).confirmedUs.map((us) => ({ bytes, us })),
  );
  return new Map(
    [...groupBy(timed, ({ bytes }) => bytes)].map(([bytes, own]) => [bytes, usualOf(own.map(({ us }) => us))]),
  );
}

/**
 * The latency above which a request of `bytes` looks slow. The margin over the usual latency is the same number of
 * microseconds for every size, and is derived from the 256 KiB requests.
 */
function looksSlowUs(usualUs: ReadonlyMap<number, number>, bytes: number): number {
  const fullUs = usualUs.get(REQUEST_BYTES) ?? 0;
  return (usualUs.get(bytes) ?? 0) + Math.min((LOOKS_SLOW.ratio - 1) * fullUs, cacheStepUs(fullUs));
}
