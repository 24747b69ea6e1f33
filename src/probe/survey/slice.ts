import { packSlice } from '../../formats/survey-slice.js';
import { slowShareOf, timed } from '../../judge/slow-share.js';
import type { SurveyReading } from '../../model/reading.js';
import { isDriveFault, REQUEST_BYTES } from '../../model/reading.js';
import type { Slice, SurveyRequest } from '../../model/survey.js';
import { SLICE_SAMPLES } from '../../model/survey.js';
import { BLOCK_BYTES, round, SECOND_MS } from '../../model/units.js';
import { groupBy } from '../../stats/curves.js';
import { GOLDEN_STEP } from '../../stats/random.js';
import { sum } from '../../stats/summary.js';
import type { Timings } from '../by-turns.js';
import { MAP_READ_BYTES } from '../readers/timed-reads.js';
import type { Control } from './against-reference.js';
import { controlsFor, timeAgainst } from './against-reference.js';
import type { Block, Miss, Obstacle, Population, Reference, Spot } from './population.js';

/**
 * Each sweep ends after this long, so that very slow data gives fewer samples and does not hold up the other readings.
 */
const MOST_SWEEP_MS = 2 * SECOND_MS;
/** The sweep's time limit is checked after each batch of this many requests. */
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

/** Draws samples from a population, and reads them by turns with as many requests to the references. */
export class SliceReader {
  /** The position of the last draw, from 0 to 1. The next slice continues the sequence from here. */
  position: number;
  readonly #reading = new Int32Array(new SharedArrayBuffer(2 * Int32Array.BYTES_PER_ELEMENT));
  #opening: Spot | undefined;
  #reads: readonly Control[] = [];

  constructor(position = Math.random()) {
    this.position = position;
  }

  /** The spot that is being opened or read, which is the one to report if the drive hangs. */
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
    const { outcomes, referenceUs, referenceRequests, readBytes } = await timeAgainst(blocks, controls, signal, {
      leavesOut: population.leavesOut,
      reading: this.#reading,
      allowance: sweepAllowance(),
    });

    const samples: SurveyRequest[] = [];
    for (const { block, timings, sample } of outcomes.toSorted((a, b) => firstUsOf(b) - firstUsOf(a))) {
      const { errorCode, requests, hasShrunk } = timings;
      if (errorCode) misses.push(isDriveFault(errorCode) ? { failed: spotOf(block), error: errorCode } : 'cached');
      else if (sample) {
        const miss = await population.recheck(block, sample.location !== undefined);
        if (miss) misses.push(miss);
        else samples.push(sample);
      } else if (requests.length > 0 || hasShrunk)
        misses.push(
          requests.length > 0 && requests.every(({ isLeftOut }) => isLeftOut) && population.leavesOut === 'blank'
            ? 'no-data'
            : hasShrunk
              ? 'written'
              : 'cached',
        );
    }

    // Blocks that were left unread when time ran out count as data, and the samples that were read represent them.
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
      referenceUs,
      references: referenceRequests,
      samples,
    };
    return {
      slice: samples.length > 0 ? slice : undefined,
      obstacles: [...groupBy(obstacles, (one) => one)]
        .map(([one, { length }]): [Obstacle, number] => [one, length / drawn.length])
        .sort(([, a], [, b]) => b - a),
      failures: misses.filter((miss) => typeof miss === 'object'),
      readBytes,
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
}

function sweepAllowance(): (sweep: number) => number {
  const sweepsBeganMs: number[] = [];
  return (sweep) => {
    sweepsBeganMs[sweep] ??= performance.now();
    return performance.now() - (sweepsBeganMs[sweep] as number) < MOST_SWEEP_MS ? REQUESTS_PER_BATCH : 0;
  };
}

function firstUsOf({ timings }: { timings: Timings }): number {
  return timings.requests[0]?.firstUs ?? 0;
}

function spotOf({ name, path, offset, bytes }: Spot): Spot {
  return { name, path, offset, bytes };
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
