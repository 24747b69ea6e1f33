import type { FileHandle } from 'node:fs/promises';
import { KIB } from '../model/units.js';
import { shuffled } from '../stats/random.js';
import { timeInThread } from './readers/builtin.js';
import type { ReadList, SingleRead } from './readers/timed-reads.js';

export const TURN_BYTES = 256 * KIB;
/** A stop is noticed between batches. */
const TURNS_PER_BATCH = 8;

/** A file, or a range of a device, that takes part in a comparison. */
export interface Participant {
  /** Opened with O_DIRECT. */
  file: FileHandle;
  /** Where it is read in each turn. It sits out the turns past the last. */
  offsets: readonly number[];
}

export interface Timings {
  /** One for each offset, up to the first read that failed or met the end of the file. */
  latenciesUs: number[];
  /** The turns whose requests did not reach flash, if that was asked. */
  leftOut: Set<number>;
  errorCode?: string;
}

export interface TurnOptions {
  blockBytes?: number;
  /** In shared memory. Holds the descriptor that is being read, which names the culprit if a read never returns. */
  reading?: Int32Array;
  leavesOut?: ReadList['leavesOut'];
}

/**
 * Each turn takes one request from every participant, in shuffled order, so that all of them go through whatever the
 * drive goes through. The first participant's first offset is also read untimed beforehand, since an idle NVMe drive
 * takes milliseconds to wake: put young data there, as a read can cure old data.
 */
export async function readByTurns(
  participants: readonly Participant[],
  signal: AbortSignal,
  { blockBytes = TURN_BYTES, reading, leavesOut }: TurnOptions = {},
): Promise<Timings[]> {
  const entrants = participants.map((participant) => ({
    ...participant,
    timings: { latenciesUs: [], leftOut: new Set() } as Timings,
  }));
  const turns = Math.max(0, ...participants.map(({ offsets }) => offsets.length));
  const wakeUp = participants.slice(0, 1).map(({ file, offsets }): SingleRead => [file.fd, offsets[0] ?? 0]);
  for (let first = 0; first < turns; first += TURNS_PER_BATCH) {
    signal.throwIfAborted();
    const inPlay = entrants.filter(({ timings }) => timings.latenciesUs.length === first && !timings.errorCode);
    const batch = Array.from({ length: TURNS_PER_BATCH }, (_, step) => first + step).flatMap((turn) =>
      shuffled(inPlay, Math.random).flatMap(({ file, offsets, timings }) => {
        const offset = offsets[turn];
        return offset === undefined ? [] : { turn, timings, read: [file.fd, offset] as SingleRead };
      }),
    );
    const untimed = first === 0 ? wakeUp : [];
    const outcomes = await timeInThread({
      reads: [...untimed, ...batch.map(({ read }) => read)],
      blockBytes,
      reading,
      leavesOut,
    });
    for (const [index, { turn, timings }] of batch.entries()) {
      const outcome = outcomes[untimed.length + index];
      if (timings.latenciesUs.length < turn) continue;
      if (typeof outcome === 'object') {
        timings.latenciesUs.push(outcome.latencyUs);
        if (outcome.isLeftOut) timings.leftOut.add(turn);
      } else timings.errorCode = outcome;
    }
  }
  return entrants.map(({ timings }) => timings);
}
