import { type Policy, smartHedging } from './policies.js';

/** One copy of the data. It may be asked for another range while an earlier one is still under way. */
export type RangeSource<Data = Uint8Array> = (offsetBytes: number, lengthBytes: number) => Promise<Data>;

export interface HedgedReader<Data = Uint8Array> {
  /** The range from whichever replica gives it first. Rejects with an `AggregateError` only if all of them fail. */
  read(offsetBytes: number, lengthBytes: number): Promise<Data>;
  /** How many extra reads it has sent because one was slow. */
  readonly hedges: number;
}

/**
 * Reads from the first replica, and sends the same read to another when it takes three times as long as the other
 * replicas' recent reads. Later reads start with whichever replica answered first, and a replica that keeps losing is
 * hedged to less often. The losing read is left to finish, since its latency helps to set the hedging delay.
 */
export function createHedgedReader<Data = Uint8Array>(replicas: readonly RangeSource<Data>[]): HedgedReader<Data> {
  if (!Array.isArray(replicas) || replicas.length === 0 || replicas.some((source) => typeof source !== 'function')) {
    throw new TypeError('a hedged reader needs an array of functions, with at least one replica');
  }
  return readerWith(smartHedging(replicas.length), [...replicas]);
}

export function readerWith<Data>(policy: Policy, replicas: readonly RangeSource<Data>[]): HedgedReader<Data> {
  let [current, hedges] = [0, 0];

  const read = (offsetBytes: number, lengthBytes: number): Promise<Data> =>
    new Promise((resolve, reject) => {
      policy.onRead?.();
      const first = current;
      const untried = replicas.map((_, step) => (first + step) % replicas.length);
      const [hedged, errors]: [number[], unknown[]] = [[], []];
      let timer: NodeJS.Timeout | undefined;
      let isDone = false;

      /** The untried replica with the shortest hedging delay. On a tie, the next one in the list is taken. */
      const next = (): { replica: number; delayMs: number } | undefined =>
        untried
          .map((replica) => ({ replica, delayMs: policy.delayMs(first, replica) }))
          .sort((a, b) => (a.delayMs === b.delayMs ? 0 : a.delayMs - b.delayMs))[0];

      const hedge = (replica: number): void => {
        hedges++;
        hedged.push(replica);
        void ask(replica);
      };

      async function ask(replica: number): Promise<void> {
        untried.splice(untried.indexOf(replica), 1);
        clearTimeout(timer);
        const after = next();
        if (after && Number.isFinite(after.delayMs)) timer = setTimeout(hedge, after.delayMs, after.replica);
        const startMs = performance.now();
        try {
          const data = await (replicas[replica] as RangeSource<Data>)(offsetBytes, lengthBytes);
          policy.onLatency?.(replica, performance.now() - startMs);
          if (isDone) return;
          [isDone, current] = [true, replica];
          clearTimeout(timer);
          for (const other of hedged) policy.onHedge?.(other, other === replica);
          resolve(data);
        } catch (error) {
          const standIn = isDone ? undefined : next();
          if (errors.push(error) === replicas.length) reject(new AggregateError(errors, 'every replica failed'));
          else if (standIn) await ask(standIn.replica);
        }
      }

      void ask(first);
    });

  return {
    read,
    get hedges(): number {
      return hedges;
    },
  };
}
