import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { createHedgedReader } from '../../dist/index.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

/** Replicas whose latency in ms, or error, depends on the number of the read. Each read gives `[replica, ms]`. */
function world(...behaviours) {
  const asked = behaviours.map(() => []);
  const reader = createHedgedReader(
    behaviours.map((behave, replica) => async (read) => {
      asked[replica].push(read);
      const ms = behave(read);
      await new Promise((resolve) => Number.isFinite(ms) && setTimeout(resolve, ms));
      return replica;
    }),
  );
  const readAll = async (count) => {
    const results = [];
    for (let read = 0; read < count; read++) {
      const startMs = performance.now();
      const result = reader.read(read, 1).then(
        (replica) => [replica, performance.now() - startMs],
        (error) => error,
      );
      for (let isDone = false; !isDone; await vi.advanceTimersByTimeAsync(0)) {
        isDone = (await Promise.race([result, 'waiting'])) !== 'waiting';
        if (!isDone) await vi.advanceTimersToNextTimerAsync();
      }
      results.push(await result);
    }
    return results;
  };
  return { reader, asked, readAll };
}
const fail = () => {
  throw new Error('EIO');
};

test('it hedges after 100 ms at first, stays with the winner, and then waits three times as long as the others take', async () => {
  const { reader, readAll } = world(
    (read) => (read === 20 ? Infinity : 4),
    (read) => (read === 22 ? 500 : 2),
  );
  const results = await readAll(24);
  expect(results.slice(19)).toEqual([
    [0, 4],
    [1, 102],
    [1, 2],
    [0, 16],
    [0, 4],
  ]);
  expect(reader.hedges).toBe(2);
});

test('where all are slow it soon stops hedging', async () => {
  const { reader, readAll } = world(
    () => 150,
    () => 150,
  );
  await readAll(100);
  expect(reader.hedges).toBe(1);
});

test('it backs off exponentially from a replica whose hedges lose', async () => {
  const { asked, readAll } = world(
    () => 150,
    () => Infinity,
  );
  await readAll(40);
  expect(asked[1]).toEqual([0, 2, 5, 10, 19, 36]);
});

test('it passes over a replica that it has backed off from, but still tries it if a read hangs', async () => {
  const three = world(
    () => 150,
    (read) => (read === 0 ? Infinity : 1),
    () => 1,
  );
  expect(await three.readAll(2)).toEqual([
    [0, 150],
    [2, 101],
  ]);
  const two = world(
    (read) => (read === 0 ? 150 : Infinity),
    (read) => (read === 0 ? Infinity : 1),
  );
  expect((await two.readAll(2))[1]).toEqual([1, 1001]);
});

test('a replica that fails is replaced at once, and only the failure of all is an error', async () => {
  const { reader, readAll } = world(fail, (read) => (read === 1 ? fail() : 5));
  expect(await readAll(2)).toEqual([[1, 5], expect.objectContaining({ errors: [new Error('EIO'), new Error('EIO')] })]);
  expect([reader.hedges, vi.getTimerCount()]).toEqual([0, 0]);
  expect(() => createHedgedReader([])).toThrow('at least one replica');
});

test('hedges that lose together count as one loss', async () => {
  let msOf = [150, Infinity];
  const { reader, readAll } = world(
    () => msOf[0],
    () => msOf[1],
  );
  const together = Promise.all(Array.from({ length: 12 }, () => reader.read(0, 1)));
  await vi.advanceTimersByTimeAsync(200);
  await together;
  msOf = [600, 2];
  expect(await readAll(2)).toEqual([
    [0, 600],
    [1, 102],
  ]);
});

test('one slow answer long ago does not keep it from hedging', async () => {
  const { readAll } = world(
    (read) => ({ 0: 150, 200: 500 })[read] ?? 4,
    (read) => (read === 0 ? 400 : 2),
  );
  expect((await readAll(201)).at(-1)).toEqual([1, 102]);
});
