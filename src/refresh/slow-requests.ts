import { type SurveySample, slowShareOf, timed } from '../judge/slow-share.js';
import { REQUEST_BYTES } from '../model/reading.js';
import { TIMED_OUT, withReadDeadline } from '../probe/deadline.js';
import { systemError } from '../probe/readers/reader.js';
import { controlsFor, timeAgainst } from '../probe/survey/against-reference.js';
import type { Block, Reference } from '../probe/survey/population.js';
import { binomialTail } from '../stats/binomial.js';
import { groupBy } from '../stats/curves.js';

/** Requests with the same `location` are judged together. */
export interface Request<Owner> extends Block {
  owner: Owner;
}

export type TimedRequest<Owner> = Request<Owner> & { latencyUs: number; isSlow: boolean };

/**
 * The most requests to the reference. They are enough to show its usual time, and how often chance makes a request
 * slow.
 */
const MOST_CONTROLS = 32;
/**
 * The slow requests of a group are accepted without another read if chance would give that many with a probability
 * below this.
 */
const BY_CHANCE = 1e-4;
/**
 * In a group that is slow, a request counts as slow at this share of the usual limit, so that noise does not leave some
 * of the slow data unmoved.
 */
const SHARE_OF_LIMIT_IN_SLOW_GROUP = 2 / 3;

/**
 * The most reads that a request can need, for the deadline: three timed reads, each after one that loads the drive's
 * address map.
 */
const READS_PER_REQUEST = 6;

/**
 * Decides which single requests are slow. It uses the survey's rule, so that refresh moves what the survey would find.
 */
export class SlowRequests<Owner> {
  /** Why the requests of an owner could not be read. */
  readonly failures = new Map<Owner, unknown>();
  /** The time beyond which a request of 256 KiB was slow in the latest measurement. */
  limitUs = Number.POSITIVE_INFINITY;
  readonly #references: readonly Reference[];
  readonly #signal: AbortSignal;
  /**
   * The limit from the survey of the whole tree. It can be tighter than one batch allows, because the survey can use
   * the user's healthy data as a reference.
   */
  readonly #surveyedRatio: number;
  #limitRatio: number | undefined;

  constructor(references: readonly Reference[], surveyedRatio: number | undefined, signal: AbortSignal) {
    this.#references = references;
    this.#surveyedRatio = surveyedRatio ?? Number.POSITIVE_INFINITY;
    this.#signal = signal;
  }

  /**
   * Leaves out the requests that could not be timed. The first call sets the limit, so its requests must be a
   * representative sample.
   */
  async judge(requests: readonly Request<Owner>[]): Promise<TimedRequest<Owner>[]> {
    const { shares, chance } = await this.#time(requests);
    const isOver = (request: Request<Owner>, share: number): boolean => (shares.get(request)?.ofLimit ?? 0) > share;
    const [slow, doubtful] = [new Set<Request<Owner>>(), [] as Request<Owner>[]];
    for (const group of groupBy(shares.keys(), ({ location }) => location).values()) {
      const hits = group.filter((request) => isOver(request, 1));
      if (hits.length === 0 || binomialTail(hits.length, group.length, chance) >= BY_CHANCE) doubtful.push(...hits);
      else for (const request of group) if (isOver(request, SHARE_OF_LIMIT_IN_SLOW_GROUP)) slow.add(request);
    }
    // Queueing can delay a request three times in a row, but is unlikely to do so again a moment later.
    for (const [request, { ofLimit }] of (await this.#time(doubtful)).shares) if (ofLimit > 1) slow.add(request);
    return [...shares].map(([request, { latencyUs }]) => ({ ...request, latencyUs, isSlow: slow.has(request) }));
  }

  /** `ofLimit` is a request's delay over the reference, as a share of the delay at which a request counts as slow. */
  async #time(
    requests: readonly Request<Owner>[],
  ): Promise<{ shares: Map<Request<Owner>, { latencyUs: number; ofLimit: number }>; chance: number }> {
    const shares = new Map<Request<Owner>, { latencyUs: number; ofLimit: number }>();
    if (requests.length === 0 || this.#references.length === 0) return { shares, chance: 1 };
    const controls = controlsFor(requests, this.#references, MOST_CONTROLS);
    const result = await withReadDeadline(
      READS_PER_REQUEST * requests.length * REQUEST_BYTES,
      [],
      this.#signal,
      (signal) => timeAgainst(requests, controls, signal, { leavesOut: 'cached' }),
    ).outcome;
    if (result === TIMED_OUT) throw new Error('the drive did not answer a read in time');
    for (const { block, timings } of result.outcomes)
      if (timings.errorCode) this.failures.set(block.owner, systemError(timings.errorCode));
    const answered = result.outcomes.flatMap(({ block, sample }) => (sample ? { block, sample } : []));
    if (answered.length === 0) return { shares, chance: 1 };
    const slice = timed({
      ...{ listedBytes: 0, dataBytes: 0, unmeasuredBytes: 0, referenceUs: result.referenceUs },
      ...{ references: result.referenceRequests, samples: answered.map(({ sample }) => sample) },
    });
    this.#limitRatio ??= Math.min(this.#surveyedRatio, slowShareOf([slice]).limitRatio);
    this.limitUs = this.#limitRatio * slice.referenceUs;
    const ofLimit = ({ addedUs }: SurveySample): number => addedUs / (this.limitUs - slice.referenceUs);
    for (const [at, sample] of slice.samples.entries())
      shares.set(answered[at]?.block as Request<Owner>, {
        latencyUs: sample.usualUs + sample.addedUs,
        ofLimit: ofLimit(sample),
      });
    const slowControls = slice.references.filter((sample) => ofLimit(sample) > SHARE_OF_LIMIT_IN_SLOW_GROUP).length;
    // Laplace's rule of succession, since a few dozen requests to the reference cannot show that the probability is
    // zero.
    return { shares, chance: (slowControls + 1) / (slice.references.length + 2) };
  }
}
