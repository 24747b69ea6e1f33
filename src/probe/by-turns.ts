import type { FileHandle } from 'node:fs/promises';
import { REQUEST_BYTES } from '../model/reading.js';
import type { Latencies } from '../stats/latencies.js';
import { shuffled } from '../stats/random.js';
import { ascending, quantileOfSorted } from '../stats/summary.js';
import { timeInThread } from './readers/builtin.js';
import { MAP_READ_BYTES, type ReadList, type SingleOutcome, type SingleRead } from './readers/timed-reads.js';

// The one way in which the daemon, scan, diagnose and refresh time data. docs/judging.md has the method.

/** Requests are timed in batches of this size, and the abort signal is checked between batches. */
const REQUESTS_PER_BATCH = 64;
/**
 * A request looks slow if it takes more than `ratio` times the 10th percentile of its participant's latencies. For a
 * participant with fewer than `leastRequests` requests, the percentile of all participants is used.
 */
export const LOOKS_SLOW = { ratio: 1.5, leastRequests: 8 };
const REREADS = 2;

/** A file, or a range of a device, that takes part in a comparison. */
export interface Participant {
  /** Opened with O_DIRECT. */
  file: FileHandle;
  /** In the order in which they are read. */
  offsets: readonly number[];
  /** The size of its requests, if that is not the same for all participants. */
  bytes?: number;
}

export interface TimedRequest {
  offset: number;
  firstUs: number;
  confirmedUs: number;
  /** True if the request met blank space or was answered by a cache, whichever `leavesOut` asked to detect. */
  isLeftOut: boolean;
}

export interface Timings {
  requests: TimedRequest[];
  /** False if the allowance ran out before all of this participant's due rereads were done. */
  isConfirmed: boolean;
  /** A read met the end of the file. */
  hasShrunk: boolean;
  errorCode?: string;
  readBytes: number;
}

export interface TurnOptions extends Partial<Pick<ReadList, 'blockBytes' | 'reading' | 'leavesOut'>> {
  /**
   * Which requests are read again. `all` can show that reading makes data fast again, even where the data is uniformly
   * slow and no request stands out.
   */
  rereads?: 'slow' | 'all' | 'none';
  /**
   * Returns how many requests may be read next; 0 ends the sweep. Sweep 0 reads each request for the first time, and
   * the later sweeps are the rereads.
   */
  allowance?(sweep: number, shareDone: number): number;
  /** Returns each participant's latency above which a request looks slow, given all timings of the first sweep. */
  slowLimitsUs?(all: readonly Timings[]): number[];
  time?(list: ReadList): Promise<SingleOutcome[]>;
}

interface Slot {
  read: SingleRead;
  timings: Timings;
  request?: TimedRequest;
}

/**
 * Reads one request at a time from all participants in turn, so that changes in the drive's load affect them all alike.
 * A request that looks slow is read up to twice more, and its fastest time is kept as `confirmedUs`. A delay from
 * queueing is unlikely to recur, whereas a weak flash page is slow again.
 */
export async function readByTurns(
  participants: readonly Participant[],
  signal: AbortSignal,
  options: TurnOptions = {},
): Promise<Timings[]> {
  const { rereads = 'slow', slowLimitsUs = ownLimitsUs } = options;
  const all = participants.map((): Timings => ({ requests: [], isConfirmed: true, hasShrunk: false, readBytes: 0 }));
  // Each participant's requests are spread evenly over the sweep, so a small file meets the same load as a large one.
  const slots = participants
    .flatMap(({ file, offsets, bytes }, at) =>
      offsets.map((offset, turn) => ({
        read: [file.fd, offset, bytes] as SingleRead,
        timings: all[at] as Timings,
        place: (turn + Math.random()) / offsets.length,
      })),
    )
    .sort((a, b) => a.place - b.place);
  await sweepOver(slots, 0, options, signal);
  const limitsUs = new Map(slowLimitsUs(all).map((limitUs, at) => [all[at], limitUs]));
  for (let sweep = 1; sweep <= REREADS && rereads !== 'none'; sweep++) {
    const isDue = ({ request, timings }: Slot): boolean =>
      request?.isLeftOut === false &&
      ((sweep === 1 && rereads === 'all') || request.confirmedUs > (limitsUs.get(timings) ?? 0));
    const unread = await sweepOver(shuffled(slots.filter(isDue), Math.random), sweep, options, signal);
    for (const { timings } of unread) timings.isConfirmed = false;
  }
  return all;
}

/** Returns the slots that the allowance left unread. */
async function sweepOver(
  slots: readonly Slot[],
  sweep: number,
  options: TurnOptions,
  signal: AbortSignal,
): Promise<Slot[]> {
  const { blockBytes = REQUEST_BYTES, reading, leavesOut, time = timeInThread } = options;
  const isInPlay = ({ timings }: Slot): boolean => !timings.errorCode && !timings.hasShrunk;
  for (let done = 0; done < slots.length; ) {
    signal.throwIfAborted();
    const count = Math.min(REQUESTS_PER_BATCH, options.allowance?.(sweep, done / slots.length) ?? REQUESTS_PER_BATCH);
    if (count <= 0) return slots.slice(done);
    const batch = slots.slice(done, done + count).filter(isInPlay);
    done += count;
    const outcomes = await time({
      reads: batch.map(({ read }) => read),
      blockBytes,
      reading,
      leavesOut,
      loadsMap: true,
    });
    for (const [at, slot] of batch.entries()) {
      slot.timings.readBytes += (slot.read[2] ?? blockBytes) + MAP_READ_BYTES;
      if (at < outcomes.length) note(slot, outcomes[at]);
    }
  }
  return [];
}

function note(slot: Slot, outcome: SingleOutcome): void {
  const { timings, request, read } = slot;
  if (outcome === undefined) timings.hasShrunk = true;
  else if (typeof outcome === 'string') timings.errorCode ??= outcome;
  else if (request && !outcome.isLeftOut) request.confirmedUs = Math.min(request.confirmedUs, outcome.latencyUs);
  else if (!request) {
    const { latencyUs, isLeftOut } = outcome;
    slot.request = { offset: read[1], firstUs: latencyUs, confirmedUs: latencyUs, isLeftOut };
    timings.requests.push(slot.request);
  }
}

/**
 * The latency above which a request looks slow, for each participant. The limits are separate so that a file which is
 * slower only because it has left the SLC cache does not have all its requests read three times.
 */
function ownLimitsUs(all: readonly Timings[]): number[] {
  const firstUs = all.map(({ requests }) => latenciesOf(requests).firstUs);
  const limitOf = (latenciesUs: number[]): number => LOOKS_SLOW.ratio * quantileOfSorted(ascending(latenciesUs), 0.1);
  const commonUs = limitOf(firstUs.flat());
  return firstUs.map((own) => (own.length >= LOOKS_SLOW.leastRequests ? limitOf(own) : commonUs));
}

/** The first and confirmed latencies of the requests that reached flash, in order of offset. */
export function latenciesOf(requests: readonly TimedRequest[]): Latencies {
  const kept = requests.filter(({ isLeftOut }) => !isLeftOut).sort((a, b) => a.offset - b.offset);
  return { firstUs: kept.map(({ firstUs }) => firstUs), confirmedUs: kept.map(({ confirmedUs }) => confirmedUs) };
}
