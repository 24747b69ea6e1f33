import { spawn } from 'node:child_process';
import { closeSync, constants, openSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { timeoutSignal } from '../../../dist/host/clock.js';
import { readCounters } from '../../../dist/host/drive.js';
import { hasStoppedChild, hasUnfinishedWork, probeThreadPool } from '../../../dist/host/own-tasks.js';
import { TIMED_OUT, withDeadline, withReadDeadline } from '../../../dist/probe/deadline.js';
import { ownDelayOf, retakeIfPaused } from '../../../dist/probe/held-up.js';
import { withoutCpuWaits } from '../../../dist/probe/readers/timed-reads.js';
import { run } from '../../lab/lab.js';
import { scratch } from '../../support/scratch.js';

vi.mock('../../../dist/host/drive.js', () => ({ readCounters: vi.fn() }));
vi.mock('../../../dist/host/own-tasks.js', { spy: true });

const NEVER = new AbortController().signal;
const hang = () => new Promise(() => {});
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

test('a blocked event loop does not use up a deadline or a timeout', async () => {
  const signal = timeoutSignal(400);
  const { outcome } = withDeadline(400, NEVER, () => new Promise((resolve) => setImmediate(setTimeout, resolve, 1)));
  await new Promise((resolve) => setImmediate(resolve));
  block(600);
  expect(await outcome).not.toBe(TIMED_OUT);
  expect(signal.aborted).toBe(false);
  await expect.poll(() => signal.aborted).toBe(true);
});

test('a full thread pool and a stopped child are seen', async () => {
  const fifo = `${scratch()}/fifo`;
  run('mkfifo', fifo);
  const stuck = Array.from({ length: Number(process.env.UV_THREADPOOL_SIZE ?? 4) }, () => open(fifo));
  await expect.poll(() => probeThreadPool().waitMs).toBeGreaterThan(300);
  const writer = openSync(fifo, constants.O_RDWR);
  for (const handle of await Promise.all(stuck)) await handle.close();
  closeSync(writer);
  await expect.poll(() => probeThreadPool().isWaiting).toBe(false);

  const child = spawn('sleep', ['60']);
  onTestFinished(() => child.kill('SIGKILL'));
  expect(hasStoppedChild()).toBe(false);
  child.kill('SIGSTOP');
  await expect.poll(() => hasStoppedChild() && hasUnfinishedWork()).toBe(true);
});

describe('the deadline of a read, which is 30 s', () => {
  /** The ticks until it is missed, up to 1,000. Each lasts `tickS` on the clock. */
  async function ticksUntilTimeout({ tickS = 1, isBusy = false, isPoolFull = false, drive = 'idle' }) {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    let nowMs = 0;
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => nowMs);
    onTestFinished(() => {
      vi.useRealTimers();
      for (const mock of [clock, hasUnfinishedWork, probeThreadPool]) mock.mockRestore();
    });
    hasUnfinishedWork.mockReturnValue(isBusy);
    probeThreadPool.mockReturnValue({ isWaiting: isPoolFull, waitMs: isPoolFull ? 1000 : 0 });
    const none = { readBytes: 0, writtenBytes: 0, readMs: 0, writeMs: 0, otherMs: 0 };
    readCounters.mockImplementation(() => ({
      ...none,
      requests: drive === 'working' ? nowMs : 0,
      busyMs: drive === 'idle' ? 0 : nowMs,
    }));
    let isMissed = false;
    withReadDeadline(0, [{}], NEVER, hang).outcome.then(() => {
      isMissed = true;
    });
    for (let ticks = 1; ticks < 1000; ticks++) {
      nowMs += 1000 * tickS;
      await vi.advanceTimersByTimeAsync(1000);
      if (isMissed) return ticks;
    }
    return 'never';
  }

  test.each([
    ['a monitor that only waits', {}, 30],
    ['a loop that is blocked again and again', { tickS: 90 }, 300],
    ['a reader that waits for a CPU', { isBusy: true, drive: 'working' }, 300],
    ['a full thread pool', { isPoolFull: true, drive: 'working' }, 'never'],
    ['a full thread pool and a stuck drive', { isPoolFull: true, drive: 'stuck' }, 31],
    ['a starved monitor and a stuck drive', { isBusy: true, drive: 'stuck' }, 31],
    ['a machine that is paused again and again with a request in flight', { tickS: 90, drive: 'stuck' }, 7],
  ])('with %s', async (_name, state, ticks) => {
    expect(await ticksUntilTimeout(state)).toBe(ticks);
  });
});

describe('a reading', () => {
  const readsOf = (usualMs, longestMs = usualMs) => {
    const latenciesMs = [...Array(63).fill(usualMs), longestMs];
    return { reads: latenciesMs.map((ms) => [0, ms * 1000, 0, 1]), wallUs: 1000 * (63 * usualMs + longestMs) };
  };
  const paused = (...pausesMs) => ({ pausesMs, totalMs: pausesMs.reduce((a, b) => a + b, 0) });

  test.each([
    ['a frozen cgroup', 'pulse', readsOf(0.5, 40), paused(37), 32, 'paused'],
    [
      'a paused machine, whose counters show the pause too',
      'buffered',
      readsOf(0.5, 9000),
      paused(8998),
      9030,
      'paused',
    ],
    ['a stop of the reading process alone', 'direct', readsOf(0.5, 2000), paused(), 32, 'paused'],
    ['a reader that is short of CPU', 'buffered', readsOf(4), { pausesMs: [], totalMs: 200 }, 32, 'starved'],
    ['a stall of the drive', 'pulse', readsOf(0.5, 40), paused(), 72, undefined],
    ['a stall of the drive, and a far shorter pause', 'pulse', readsOf(0.5, 900), paused(50), 932, undefined],
    ['a slow drive and a monitor that is short of CPU', 'buffered', readsOf(30), paused(25, 30, 700), 1900, undefined],
    ['a blocked loop beside a reader that goes on', 'pulse', readsOf(0.5), paused(500), 30, undefined],
    ['encryption, which takes time above the drive', 'buffered', readsOf(4), paused(), 32, undefined],
  ])('with %s', (_name, mode, outcome, delays, driveMs, ownDelay) => {
    expect(ownDelayOf(mode, outcome, delays, driveMs)).toBe(ownDelay);
  });

  test.each([
    ['paused', 10, 3],
    ['paused', 20_000, 1],
    ['starved', 10, 1],
  ])('that was %s while the drive took %i ms is taken %i times, and then kept', async (ownDelay, readMs, attempts) => {
    const take = vi.fn(async () => ({ ownDelay, traffic: { readMs } }));
    expect(await retakeIfPaused(take, NEVER)).toMatchObject({ ownDelay });
    expect(take).toHaveBeenCalledTimes(attempts);
  });

  test('by turns loses the waits for a CPU, and no request becomes quicker than its file can be', () => {
    const requests = [
      { fd: 3, latencyUs: 400, cpuWaitUs: 10 },
      { fd: 3, latencyUs: 4450, cpuWaitUs: 4000 },
      { fd: 4, latencyUs: 2000, cpuWaitUs: 0 },
      { fd: 4, latencyUs: 4050, cpuWaitUs: 4000 },
    ];
    const corrected = withoutCpuWaits(
      requests.map(({ latencyUs }) => ({ latencyUs, isLeftOut: false })),
      requests.map(({ cpuWaitUs }) => cpuWaitUs),
      requests.map(({ fd }) => [fd, 0]),
    );
    expect(corrected.map(({ latencyUs }) => latencyUs)).toEqual([400, 450, 2000, 2000]);
  });
});
