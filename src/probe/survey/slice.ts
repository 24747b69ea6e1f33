import { packSlice } from '../../formats/survey-slice.js';
import { cacheStepUs } from '../../judge/proof.js';
import { slowShareOf, timed } from '../../judge/slow-share.js';
import type { SurveyReading } from '../../model/reading.js';
import { isDriveFault, REQUEST_BYTES } from '../../model/reading.js';
import type { Slice, SurveyRequest } from '../../model/survey.js';
import { SLICE_SAMPLES } from '../../model/survey.js';
import { BLOCK_BYTES, round, SECOND_MS } from '../../model/units.js';
import { groupBy } from '../../stats/curves.js';
import { lowerQuartile, median, sum } from '../../stats/summary.js';
import type { TimedRequest, Timings } from '../by-turns.js';
import { LOOKS_SLOW, latenciesOf, readByTurns } from '../by-turns.js';
import { MAP_READ_BYTES } from '../readers/timed-reads.js';
import type { Block, Miss, Obstacle, Population, Reference, Spot } from './population.js';
import { requestAt } from './population.js';

/** Steps by the golden ratio fall as far as can be from all earlier ones, so draws spread evenly and meet unread blocks. */
const GOLDEN_STEP = (Math.sqrt(5) - 1) / 2;
/** The usual time of the reference is the median of at least so many requests of each size. */
const LEAST_REFERENCE_REQUESTS = 8;
/** Each sweep ends after this long, so that very slow data gives fewer samples and does not hold up the other readings. */
const MOST_SWEEP_MS = 2 * SECOND_MS;
/** The clock is looked at this often. */
const REQUESTS_PER_BATCH = 16;

/** The most that a slice reads of healthy data, for its deadline and for budgets. */
export const SLICE_BYTES = 2 * SLICE_SAMPLES * (REQUEST_BYTES + MAP_READ_BYTES);

export interface SliceOutcome {
  /** Undefined if no draw gave a sample. */
  slice: Slice | undefined;
  /** The share of the draws that each obstacle kept from being timed, the greatest first. */
  obstacles: [obstacle: Obstacle, share: number][];
  failures: { failed: Spot; error: string }[];
  readBytes: number;
}

type Read = Pick<Block, 'file' | 'ageS'> & Spot;

/** Draws samples from a population, and reads them by turns with as many requests to the references. */
export class SliceReader {
  /** Of the last draw. The next slice goes on from here. */
  position: number;
  readonly #reading = new Int32Array(new SharedArrayBuffer(2 * Int32Array.BYTES_PER_ELEMENT));
  #opening: Spot | undefined;
  #reads: readonly Read[] = [];

  constructor(position = Math.random()) {
    this.position = position;
  }

  /** What it is waiting for, if the drive hangs. */
  get current(): Spot | undefined {
    const [fd, block] = [Atomics.load(this.#reading, 0), Atomics.load(this.#reading, 1)];
    const found =
      this.#reads.find(({ file, offset }) => file.fd === fd && ((offset / BLOCK_BYTES) | 0) === block) ?? this.#opening;
    return found && spotOf(found);
  }

  async take(population: Population, references: readonly Reference[], signal: AbortSignal): Promise<SliceOutcome> {
    this.#reads = [];
    const drawn = await this.#draw(population, signal);
    const blocks = drawn.filter((one) => typeof one === 'object' && 'file' in one);
    const misses = drawn.filter((one) => typeof one === 'string' || 'failed' in one);
    const controls = blocks.length > 0 ? controlsFor(blocks, references) : [];
    this.#reads = [...blocks, ...controls];
    const timings = await this.#time(population, blocks.length, signal);
    const requestOf = (at: number): TimedRequest | undefined =>
      timings[at]?.requests.find(({ isLeftOut }) => !isLeftOut);
    const referenceUs = usualTimesUs(controls, timings.slice(blocks.length), (us) => median(us));
    const requestFor = (
      { bytes, ageS }: Read,
      { confirmedUs, firstUs }: TimedRequest,
      location?: string,
    ): SurveyRequest => {
      const usualUs = referenceUs.get(bytes) as number;
      const limitUs = usualUs + cacheStepUs(referenceUs.get(REQUEST_BYTES) ?? 0);
      const firstRatio = firstUs > limitUs && confirmedUs <= limitUs ? firstUs / usualUs : undefined;
      return {
        bytes,
        ageS,
        ratio: confirmedUs / usualUs,
        firstRatio,
        location: firstUs > limitUs ? location : undefined,
      };
    };

    const samples: SurveyRequest[] = [];
    const slowestFirst = [...blocks.entries()].sort(
      ([a], [b]) => (requestOf(b)?.firstUs ?? 0) - (requestOf(a)?.firstUs ?? 0),
    );
    for (const [at, block] of slowestFirst) {
      const [{ errorCode, requests, hasShrunk }, request] = [timings[at] as Timings, requestOf(at)];
      if (errorCode) misses.push(isDriveFault(errorCode) ? { failed: spotOf(block), error: errorCode } : 'cached');
      else if (request && referenceUs.has(block.bytes) && referenceUs.has(REQUEST_BYTES)) {
        const sample = requestFor(block, request, block.location);
        const miss = await population.recheck(block, sample.location !== undefined);
        if (miss) misses.push(miss);
        else samples.push(sample);
      } else if (requests.length > 0 || hasShrunk)
        misses.push(!request && population.leavesOut === 'blank' ? 'no-data' : hasShrunk ? 'written' : 'cached');
    }

    // Where time ran out, the blocks that were read stand for those that were not.
    const unreadShare = (drawn.length - samples.length - misses.length) / drawn.length;
    const emptyShare = misses.filter((miss) => miss === 'no-data').length / drawn.length;
    const dataShare = samples.length / drawn.length + unreadShare;
    const unmeasuredShare = Math.max(0, 1 - emptyShare - dataShare);
    const obstacles = misses.filter((miss): miss is Obstacle => typeof miss === 'string' && miss !== 'no-data');
    const { listedBytes, forbiddenBytes } = population;
    const slice = {
      listedBytes,
      dataBytes: dataShare * listedBytes,
      unmeasuredBytes: unmeasuredShare * listedBytes + forbiddenBytes,
      referenceUs: [...referenceUs],
      references: controls.flatMap((control, at) => {
        const request = requestOf(blocks.length + at);
        return request ? requestFor(control, request) : [];
      }),
      samples,
    };
    return {
      slice: samples.length > 0 ? slice : undefined,
      obstacles: [...groupBy(obstacles, (one) => one)]
        .map(([one, { length }]): [Obstacle, number] => [one, length / drawn.length])
        .sort(([, a], [, b]) => b - a),
      failures: misses.filter((miss) => typeof miss === 'object'),
      readBytes: sum(timings.map(({ readBytes }) => readBytes)),
    };
  }

  async #draw(population: Population, signal: AbortSignal): Promise<(Block | Miss)[]> {
    const drawn: (Block | Miss)[] = [];
    const mostDraws = population.drawsPerSample * SLICE_SAMPLES;
    const onOpen = (spot: Spot): void => {
      this.#opening = spot;
    };
    for (let wanted = SLICE_SAMPLES; wanted > 0 && drawn.length < mostDraws; ) {
      signal.throwIfAborted();
      const positions = Array.from({ length: Math.min(wanted, mostDraws - drawn.length) }, () => {
        this.position = (this.position + GOLDEN_STEP) % 1;
        return this.position;
      });
      const batch = await population.draw(positions, onOpen, signal);
      wanted -= batch.filter((one) => typeof one === 'object' && 'file' in one).length;
      drawn.push(...batch);
    }
    return drawn;
  }

  /** The first `blockCount` of the reads are the samples, and the rest are of the references. */
  #time({ leavesOut }: Population, blockCount: number, signal: AbortSignal): Promise<Timings[]> {
    const reads = this.#reads;
    const sweepsBeganMs: number[] = [];
    return readByTurns(
      reads.map(({ file, offset, bytes }) => ({ file, offsets: [offset], bytes })),
      signal,
      {
        leavesOut,
        reading: this.#reading,
        allowance(sweep) {
          sweepsBeganMs[sweep] ??= performance.now();
          return performance.now() - (sweepsBeganMs[sweep] as number) < MOST_SWEEP_MS ? REQUESTS_PER_BATCH : 0;
        },
        slowLimitsUs(all) {
          const unqueuedUs = usualTimesUs(reads.slice(blockCount), all.slice(blockCount), lowerQuartile);
          return reads.map(({ bytes }) => looksSlowUs(unqueuedUs, bytes));
        },
      },
    );
  }
}

export function spotOf({ name, path, offset, bytes }: Spot): Spot {
  return { name, path, offset, bytes };
}

/** One request to a reference for each block, of the same size. The references take turns. */
function controlsFor(blocks: readonly Block[], references: readonly Reference[]): Read[] {
  const sizes = new Set([REQUEST_BYTES, ...blocks.map(({ bytes }) => bytes)]);
  return [...sizes].flatMap((size) => {
    const count = Math.max(LEAST_REFERENCE_REQUESTS, blocks.filter(({ bytes }) => bytes === size).length);
    return Array.from({ length: count }, (_, at) => {
      const { stretches, ...reference } = references[at % references.length] as Reference;
      return { ...reference, ...requestAt(stretches, Math.random(), size) };
    });
  });
}

/** By size, of the requests that reached the drive. */
function usualTimesUs(
  reads: readonly Read[],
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

/** A request of any size looks slow when it takes as many microseconds longer as one of 256 KiB would. */
function looksSlowUs(usualUs: ReadonlyMap<number, number>, bytes: number): number {
  const fullUs = usualUs.get(REQUEST_BYTES) ?? 0;
  return (usualUs.get(bytes) ?? 0) + Math.min((LOOKS_SLOW.ratio - 1) * fullUs, cacheStepUs(fullUs));
}

/** The columns of a slice's reading. */
export function figuresOfSlice(
  slice: Slice,
): Pick<SurveyReading, 'bytes' | 'throughput_mb_per_s' | 'latency_ratio' | 'survey_samples'> {
  const { dataMbPerS, referenceMbPerS } = slowShareOf([timed(slice)]);
  return {
    bytes: sum(slice.samples.map(({ bytes }) => bytes)),
    throughput_mb_per_s: Math.max(0.001, round(dataMbPerS, 3)),
    latency_ratio: round(referenceMbPerS / dataMbPerS, 3),
    survey_samples: packSlice(slice),
  };
}
