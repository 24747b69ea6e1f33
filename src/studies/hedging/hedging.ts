import { NO_HEDGING, STATIC_HEDGING, smartHedging } from '../../hedging/policies.js';
import { type RangeSource, readerWith } from '../../hedging/reader.js';
import { causeOf } from '../../model/errors.js';
import type { Watcher } from '../../model/progress.js';
import { MIB } from '../../model/units.js';
import { TIMED_OUT, withReadDeadline } from '../../probe/deadline.js';
import { alignedMemory } from '../../probe/readers/timed-reads.js';
import type { Target } from '../../probe/target.js';
import { seededRandom, shuffled } from '../../stats/random.js';

export interface PolicyResult {
  name: string;
  hedges: number;
  latenciesUs: number[];
}

/** Each policy makes this many reads before the next takes over, so that a slow period does not hit only one policy. */
const READS_PER_TURN = 16;

/** Reads the first `bytes` once under each policy. The replicas are open for direct I/O. */
export async function studyHedging(
  replicas: readonly Target[],
  bytes: number,
  seed: number,
  { signal, onProgress }: Watcher,
): Promise<PolicyResult[]> {
  const underWay: Promise<unknown>[] = [];
  let failure: Error | undefined;
  // The data is never used, so all reads can share one buffer.
  const block = new Uint8Array(alignedMemory, 0, MIB);
  const sources = replicas.map(
    ({ path, handle }): RangeSource<unknown> =>
      (offsetBytes, lengthBytes) => {
        // A failure is recorded to end the study. If it were passed on, the hedged reader would silently switch to
        // another replica, and the study would measure that one.
        const reading = handle.read(block, 0, lengthBytes, offsetBytes).catch((error: unknown) => {
          failure ??= new Error(`${path}: ${causeOf(error)}`);
        });
        underWay.push(reading);
        return reading;
      },
  );
  const inTime = async (work: () => Promise<unknown>): Promise<void> => {
    signal.throwIfAborted();
    if ((await withReadDeadline(MIB, [], signal, work).outcome) === TIMED_OUT)
      throw new Error('a read did not return in time');
    if (failure) throw failure;
  };
  const trials = Object.entries({ none: NO_HEDGING, static: STATIC_HEDGING, smart: smartHedging(replicas.length) }).map(
    ([name, policy]) => ({ name, reader: readerWith(policy, sources), latenciesUs: [] as number[] }),
  );
  const random = seededRandom(seed);
  for (let fromBytes = 0; fromBytes < bytes; fromBytes += READS_PER_TURN * MIB) {
    for (const { name, reader, latenciesUs } of shuffled(trials, random)) {
      onProgress(`policy ${name}`, fromBytes / bytes);
      for (let offset = fromBytes; offset < Math.min(bytes, fromBytes + READS_PER_TURN * MIB); offset += MIB) {
        const startMs = performance.now();
        await inTime(() => reader.read(offset, MIB));
        latenciesUs.push((performance.now() - startMs) * 1000);
      }
      // One policy's losing reads must not slow the next.
      await inTime(() => Promise.allSettled(underWay.splice(0)));
    }
  }
  return trials.map(({ name, reader, latenciesUs }) => ({ name, hedges: reader.hedges, latenciesUs }));
}
