import { read, readSync } from 'node:fs';
import { promisify } from 'node:util';
import { runQueueWaitUs } from '../../host/run-queue.js';
import { codeOf } from '../../model/errors.js';
import type { TimedRead } from '../../model/requests.js';
import { BLOCK_BYTES, MIB } from '../../model/units.js';
import { bytesAskedOfDrives, fingerprintOf, isBlank } from './inspect.js';
import type { ReadOutcome, ReadPattern } from './reader.js';

export interface ReadPlan extends ReadPattern {
  fd: number;
  offsetBytes: number;
  bytes: number;
}

/** One read request. If `bytes` is absent, its size is the `blockBytes` of its `ReadList`. */
export type SingleRead = [fd: number, offsetBytes: number, bytes?: number];

export interface ReadList {
  reads: SingleRead[];
  blockBytes: number;
  /**
   * Shared memory in which the thread publishes the request in progress: the descriptor at index 0, and the offset in
   * blocks at index 1 if the array is that long.
   */
  reading?: Int32Array;
  /** Which requests to mark as not from flash: those that met empty space, or those that a cache answered. */
  leavesOut?: 'blank' | 'cached';
  /** If set, each request is preceded by an untimed read of its first block; see `MAP_READ_BYTES`. */
  loadsMap?: boolean;
  /** If given, the data of each request is fingerprinted with this key. */
  hashKey?: Uint8Array;
}

/**
 * The size of the untimed read before each request. A drive without DRAM must first fetch the part of its mapping table
 * that a read needs, which would make large files look slower. The untimed read causes that fetch, and also wakes an
 * idle NVMe drive, which takes milliseconds.
 */
export const MAP_READ_BYTES = BLOCK_BYTES;

export interface SingleResult {
  latencyUs: number;
  isLeftOut: boolean;
  fingerprint?: number;
}

/** The result of a request, or its error code if it failed, or undefined if it met the end of the file. */
export type SingleOutcome = SingleResult | string | undefined;

export type ReadReply = ReadOutcome | { errorCode: string };

declare const WebAssembly: { Memory: new (size: { initial: number }) => { buffer: ArrayBuffer } };
const WASM_PAGE_BYTES = 65536;
/** O_DIRECT needs aligned memory, and this is the only kind that Node aligns. */
export const alignedMemory: ArrayBuffer = new WebAssembly.Memory({ initial: (8 * MIB) / WASM_PAGE_BYTES }).buffer;

/**
 * Returns a buffer whose pages have all been written to. btrfs falls back to the page cache when the buffer of a direct
 * read has a page that is not yet faulted in for writing, as after a fork.
 */
function touched(offset: number, bytes: number): Uint8Array {
  return new Uint8Array(alignedMemory, offset, bytes).fill(1);
}

const readAsync = promisify(read);

/** Blocks while it reads, so it runs in a thread or process of its own. */
export async function timeReads(plan: ReadPlan): Promise<ReadReply> {
  const { fd, offsetBytes, bytes, blockBytes, depth } = plan;
  const waitedUs = plan.omitsCpuWait ? runQueueWaitUs : (): number => 0;
  const reads: TimedRead[] = [];
  const blocks = Array.from({ length: depth }, (_, slot) => touched(slot * blockBytes, blockBytes));
  const startMs = performance.now();
  const elapsedUs = (): number => (performance.now() - startMs) * 1000;
  let next = 0;

  async function keepOneInFlight(block: Uint8Array): Promise<void> {
    while (next * blockBytes < bytes) {
      const offset = offsetBytes + next++ * blockBytes;
      // The CPU wait counter is read outside the timed interval, so that no wait is missed and no latency is added.
      const waitedBeforeUs = waitedUs();
      const issuedUs = elapsedUs();
      const size =
        depth === 1
          ? readSync(fd, block, 0, blockBytes, offset)
          : (await readAsync(fd, block, 0, blockBytes, offset)).bytesRead;
      const tookUs = elapsedUs() - issuedUs;
      const cpuWaitUs = waitedUs() - waitedBeforeUs;
      // A CPU wait that is longer than the read must have happened outside it, so it is not subtracted.
      const latencyUs = cpuWaitUs < tookUs ? tookUs - cpuWaitUs : tookUs;
      if (size === 0) return;
      reads.push([issuedUs, latencyUs, offset, size]);
      // A read that meets a bad block returns short. Only a further read from that offset throws the error.
      if (size < blockBytes) readSync(fd, block, 0, blockBytes, offset + size);
    }
  }

  try {
    await Promise.all(blocks.map(keepOneInFlight));
    return { reads, wallUs: elapsedUs() };
  } catch (error) {
    return { errorCode: codeOf(error) ?? 'UNKNOWN' };
  }
}

export function timeEach({ reads, blockBytes, reading, leavesOut, loadsMap, hashKey }: ReadList): SingleOutcome[] {
  const block = touched(0, blockBytes);
  const askedBytes = leavesOut === 'cached' ? bytesAskedOfDrives : (): number => Number.NaN;
  let askedBefore = askedBytes();
  const cpuWaitsUs: number[] = [];
  const outcomes = reads.map(([fd, offsetBytes, bytes = blockBytes], at): SingleOutcome => {
    if (reading) Atomics.store(reading, 0, fd);
    if (reading && reading.length > 1) Atomics.store(reading, 1, offsetBytes / BLOCK_BYTES);
    if (loadsMap) readUntimed(fd, block, offsetBytes);
    try {
      const waitedBeforeUs = runQueueWaitUs();
      const startMs = performance.now();
      const size = readSync(fd, block, 0, bytes, offsetBytes);
      const latencyUs = (performance.now() - startMs) * 1000;
      cpuWaitsUs[at] = runQueueWaitUs() - waitedBeforeUs;
      // A read that is short by less than a block still counts, since the drive reads a file's last block whole. After
      // a shorter one, a further read throws if the cause was a bad block and not the end of the file.
      if (size <= bytes - BLOCK_BYTES) {
        readSync(fd, block, 0, blockBytes, offsetBytes + size);
        return undefined;
      }
      const asked = askedBytes();
      const isLeftOut = leavesOut === 'blank' ? isBlank(block.subarray(0, bytes)) : asked - askedBefore < size / 2;
      askedBefore = asked;
      return { latencyUs, isLeftOut, fingerprint: hashKey && fingerprintOf(block, hashKey) };
    } catch (error) {
      return codeOf(error) ?? 'UNKNOWN';
    }
  });
  return withoutCpuWaits(outcomes, cpuWaitsUs, reads);
}

/**
 * Ignores errors, which the timed read will report. A file system with larger blocks refuses this small direct read,
 * and its requests are then timed without it.
 */
function readUntimed(fd: number, block: Uint8Array, offsetBytes: number): void {
  try {
    readSync(fd, block, 0, MAP_READ_BYTES, offsetBytes);
  } catch {}
}

/** Shorter waits for a CPU are not subtracted: they are part of waking any thread, and affect all requests alike. */
const LEAST_CPU_WAIT_US = 500;

/**
 * Subtracts the wait for a CPU from each latency, so that a starved monitor does not look like a slow drive. The drive
 * may have been working during the wait, so no latency is reduced below that of the fastest request of the same size
 * that did not wait. That request is taken from the same file if there is one, and otherwise from any file.
 */
export function withoutCpuWaits(
  outcomes: readonly SingleOutcome[],
  cpuWaitsUs: readonly number[],
  reads: readonly SingleRead[],
): SingleOutcome[] {
  const hasWaited = (at: number): boolean => (cpuWaitsUs[at] ?? 0) >= LEAST_CPU_WAIT_US;
  const keysOf = (at: number): string[] => [`${reads[at]?.[0]} ${reads[at]?.[2]}`, `any ${reads[at]?.[2]}`];
  const quickestUs = new Map<string, number>();
  for (const [at, outcome] of outcomes.entries()) {
    if (typeof outcome !== 'object' || outcome.isLeftOut || hasWaited(at)) continue;
    for (const key of keysOf(at))
      quickestUs.set(key, Math.min(outcome.latencyUs, quickestUs.get(key) ?? outcome.latencyUs));
  }
  return outcomes.map((outcome, at) => {
    const cpuWaitUs = cpuWaitsUs[at] ?? 0;
    // A CPU wait that is longer than the read must have happened outside it, so it is not subtracted.
    if (typeof outcome !== 'object' || !hasWaited(at) || cpuWaitUs >= outcome.latencyUs) return outcome;
    const [ownUs, anyUs] = keysOf(at).map((key) => quickestUs.get(key));
    const leastUs = Math.min(outcome.latencyUs, ownUs ?? anyUs ?? 0);
    return { ...outcome, latencyUs: Math.max(leastUs, outcome.latencyUs - cpuWaitUs) };
  });
}
