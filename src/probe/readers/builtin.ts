import { once } from 'node:events';
import type { FileHandle } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { explains, withHeartbeat } from '../../host/heartbeat.js';
import { adviseSequential } from '../../host/page-cache.js';
import { runProcess } from '../../host/process.js';
import { KIB, SECOND_MS } from '../../model/units.js';
import { PATTERNS, type Reader, type ReadJob, type ReadOutcome, systemError } from './reader.js';
import type { ReadList, ReadPlan, ReadReply, SingleOutcome } from './timed-reads.js';

const ENTRY = fileURLToPath(new URL('./builtin-entry.js', import.meta.url));
/**
 * The size of the read that wakes a drive. It is the largest file system block, since a smaller direct read may fail.
 */
export const WAKE_UP_BYTES = 64 * KIB;
const MOST_ATTEMPTS = 3;

/** Reads away from the main thread, whose pauses would pass for stalls and which a hung drive must not stop. */
export const builtinReader: Reader = {
  name: 'builtin',
  async read({ file, mode, offsetBytes, bytes, signal }: ReadJob): Promise<ReadOutcome> {
    if (mode === 'buffered') await adviseSequential(file);
    const plan = { ...PATTERNS[mode], fd: file.fd, offsetBytes, bytes };
    return mode === 'pulse' ? outcomeOf(await readInThread(plan)) : readByPlan(plan, signal);
  },
};

export async function readByPlan(plan: ReadPlan, signal: AbortSignal): Promise<ReadOutcome> {
  return outcomeOf(await readInProcess(plan, signal));
}

/** Times each read of the list in a worker thread. A request during which the monitor was paused is read again. */
export async function timeInThread(list: ReadList): Promise<SingleOutcome[]> {
  const outcomes: SingleOutcome[] = [];
  let due = [...list.reads.entries()];
  for (let attempt = 0; attempt < MOST_ATTEMPTS && due.length > 0; attempt++) {
    const reads = due.map(([, read]) => read);
    const [taken, { pausesMs }] = await withHeartbeat(() => readInThread<SingleOutcome[]>({ ...list, reads }));
    for (const [at, [index]] of due.entries()) outcomes[index] = taken[at];
    const spoiled = hitByPauses(taken, pausesMs);
    due = due.filter((_, at) => spoiled.has(at));
  }
  return outcomes;
}

/**
 * The indexes of the requests that pauses spoiled. Each pause is matched to the longest request that it can explain.
 */
function hitByPauses(outcomes: readonly SingleOutcome[], pausesMs: readonly number[]): Set<number> {
  const hit = new Set<number>();
  const longestFirst = outcomes
    .flatMap((outcome, at) => (typeof outcome === 'object' ? { at, latencyUs: outcome.latencyUs } : []))
    .sort((a, b) => b.latencyUs - a.latencyUs);
  for (const pauseMs of pausesMs) {
    const found = longestFirst.find(({ at, latencyUs }) => !hit.has(at) && explains(pauseMs, latencyUs));
    if (found) hit.add(found.at);
  }
  return hit;
}

/**
 * Makes one untimed read, since an idle NVMe drive takes milliseconds to wake, which would look like a stall. A read
 * error is ignored here, and left for the timed read to report.
 */
export async function wakeDrive(file: FileHandle, offsetBytes: number): Promise<void> {
  await readInThread({ reads: [[file.fd, offsetBytes]], blockBytes: WAKE_UP_BYTES });
}

function outcomeOf(reply: ReadReply): ReadOutcome {
  if ('errorCode' in reply) throw systemError(reply.errorCode);
  return reply;
}

/**
 * Runs a plan in a child process. Parallel reads use Node's thread pool, so a hung drive then blocks the child's pool
 * and not the monitor's.
 */
async function readInProcess(plan: ReadPlan, signal: AbortSignal): Promise<ReadReply> {
  const args = [ENTRY, JSON.stringify({ ...plan, fd: 3 })];
  const { failure, stdout } = await runProcess(process.execPath, args, { fd: plan.fd, signal });
  signal.throwIfAborted();
  if (failure) throw new Error(failure);
  return JSON.parse(stdout);
}

/**
 * Idle worker threads, shared by all drives. A new thread is started only when none is idle, and a surplus thread ends
 * after `SPARE_THREAD_MS`.
 */
const idleThreads: { thread: Worker; timer?: NodeJS.Timeout }[] = [];
const SPARE_THREAD_MS = 10 * SECOND_MS;

/** Runs the reads in a worker thread, since pulses are too frequent to start a process for each. */
async function readInThread<Reply = ReadReply>(plan: ReadPlan | ReadList): Promise<Reply> {
  const idle = idleThreads.shift();
  clearTimeout(idle?.timer);
  const thread = idle?.thread ?? new Worker(ENTRY, { resourceLimits: { maxYoungGenerationSizeMb: 1 } });
  thread.ref();
  thread.postMessage(plan);
  const [reply] = await once(thread, 'message');
  thread.unref();
  const endIfSpare = (): void => {
    const at = idleThreads.findIndex((other) => other.thread === thread);
    if (at > 0) void idleThreads.splice(at, 1)[0]?.thread.terminate();
  };
  idleThreads.unshift({ thread, timer: setTimeout(endIfSpare, SPARE_THREAD_MS).unref() });
  return reply;
}
