import { expect, test } from 'vitest';
import { Budget } from '../../dist/daemon/drives/io-budget.js';
import { TIMED_OUT, withDeadline } from '../../dist/probe/deadline.js';
import { Workload } from '../../dist/probe/passive.js';

test('the budget earns its share of the time, and saves no more than an hour of it', () => {
  let nowMs = 0;
  const budget = new Budget(0.01, () => nowMs);
  expect(budget.allows(1)).toBe(false);
  nowMs = 100_000;
  budget.spend(400);
  expect([budget.allows(600), budget.allows(601)]).toEqual([true, false]);
  nowMs = 1e9;
  expect([budget.allows(36_000), budget.allows(36_001)]).toEqual([true, false]);
});

test("a passive reading leaves out the monitor's own I/O", () => {
  let [nowMs, counters] = [0, { requests: 0, readBytes: 0, writtenBytes: 0, readMs: 0, writeMs: 0, busyMs: 0 }];
  const pass = (ms, requests, bytes) => {
    nowMs += ms;
    counters = {
      ...counters,
      requests: counters.requests + requests,
      readBytes: counters.readBytes + bytes,
      readMs: counters.readMs + 20,
    };
  };
  const workload = new Workload(
    () => counters,
    () => nowMs,
  );
  pass(1000, 100, 3e6);
  workload.suspend();
  pass(5000, 9999, 9e9);
  workload.resume();
  pass(1000, 100, 5e6);
  expect(workload.take()).toMatchObject({ throughput_mb_per_s: 4, latency_mean_us: 200 });
  expect(workload.take()).toBeUndefined();
});

test('work that hangs is given up at its deadline, and is known to be still running', async () => {
  let [finish, signal, hasEnded] = [];
  const { outcome, ended } = withDeadline(5, new AbortController().signal, (given) => {
    signal = given;
    return new Promise((resolve) => {
      finish = resolve;
    });
  });
  const noted = ended.then(() => {
    hasEnded = true;
  });
  expect([await outcome, signal.aborted, hasEnded]).toEqual([TIMED_OUT, true, undefined]);
  finish();
  await noted;
  expect(hasEnded).toBe(true);
});

test('work that waits for the budget keeps to its share, even if it costs more than can be saved up', () => {
  let [nowMs, spentMs] = [0, 0];
  const budget = new Budget(0.001, () => nowMs);
  for (let trial = 0; trial < 100; trial++) {
    nowMs += budget.msUntil(10_000);
    budget.spend(10_000);
    spentMs += 10_000;
  }
  expect(spentMs / nowMs).toBeCloseTo(0.001, 4);
});
