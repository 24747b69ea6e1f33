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

/** Enough to know the reference's usual time, and how often chance makes a request slow. */
const MOST_CONTROLS = 32;
/** So many slow requests in a group are taken at their word if chance gives them less often than this. */
const BY_CHANCE = 1e-4;
/** In a group that is slow, a request need lose only this share of the limit, so that noise leaves none of it behind. */
const SHARE_OF_LIMIT_IN_SLOW_GROUP = 2 / 3;

/** At most, for the deadline: three times, each after a read that loads the drive's map. */
const READS_PER_REQUEST = 6;

/** Tells which single requests are slow, by the survey's rule, so that it moves what the survey would find. */
export class SlowRequests<Owner> {
  /** Why the requests of an owner could not be read. */
  readonly failures = new Map<Owner, unknown>();
  /** The time beyond which a request of 256 KiB was slow in the latest measurement. */
  limitUs = Number.POSITIVE_INFINITY;
  readonly #references: readonly Reference[];
  readonly #signal: AbortSignal;
  /** From the survey of the whole tree, where healthy data of the user's can prove more than in one batch. */
  readonly #surveyedRatio: number;
  #limitRatio: number | undefined;

  constructor(references: readonly Reference[], surveyedRatio: number | undefined, signal: AbortSignal) {
    this.#references = references;
    this.#surveyedRatio = surveyedRatio ?? Number.POSITIVE_INFINITY;
    this.#signal = signal;
  }

  /** Leaves out those that could not be timed. The first call sets the limit, so it must be for a fair sample. */
  async judge(requests: readonly Request<Owner>[]): Promise<TimedRequest<Owner>[]> {
    const { shares, chance } = await this.#time(requests);
    const isOver = (request: Request<Owner>, share: number): boolean => (shares.get(request)?.ofLimit ?? 0) > share;
    const [slow, doubtful] = [new Set<Request<Owner>>(), [] as Request<Owner>[]];
    for (const group of groupBy(shares.keys(), ({ location }) => location).values()) {
      const hits = group.filter((request) => isOver(request, 1));
      if (hits.length === 0 || binomialTail(hits.length, group.length, chance) >= BY_CHANCE) doubtful.push(...hits);
      else for (const request of group) if (isOver(request, SHARE_OF_LIMIT_IN_SLOW_GROUP)) slow.add(request);
    }
    // A queue can hold a request up three times running. It does not do that again a moment later.
    for (const [request, { ofLimit }] of (await this.#time(doubtful)).shares) if (ofLimit > 1) slow.add(request);
    return [...shares].map(([request, { latencyUs }]) => ({ ...request, latencyUs, isSlow: slow.has(request) }));
  }

  /** `ofLimit` is the time that a request took beyond the reference's, as a share of what makes it slow. */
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
    // Laplace's rule of succession, since a few dozen controls cannot show that chance is nil.
    return { shares, chance: (slowControls + 1) / (slice.references.length + 2) };
  }
}
