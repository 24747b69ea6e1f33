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

/** Without `bytes`, it has the size that its list gives. */
export type SingleRead = [fd: number, offsetBytes: number, bytes?: number];

export interface ReadList {
  reads: SingleRead[];
  blockBytes: number;
  /** Shows which request is being read: its descriptor, and if there is room its offset in blocks. */
  reading?: Int32Array;
  /** Which requests to mark as not from flash: those that met empty space, or those that a cache answered. */
  leavesOut?: 'blank' | 'cached';
  /** Each request comes after an untimed read of its first block. */
  loadsMap?: boolean;
  /** Asks for a fingerprint of each block. */
  hashKey?: Uint8Array;
}

/**
 * A drive without DRAM must first fetch the part of its map that a read needs, which would count against large files.
 * An untimed read of this size fetches it. That also wakes an idle NVMe drive, which takes milliseconds.
 */
export const MAP_READ_BYTES = BLOCK_BYTES;

export interface SingleResult {
  latencyUs: number;
  isLeftOut: boolean;
  fingerprint?: number;
}

/** Or an error's code, or undefined at the end of the file. */
export type SingleOutcome = SingleResult | string | undefined;

export type ReadReply = ReadOutcome | { errorCode: string };

declare const WebAssembly: { Memory: new (size: { initial: number }) => { buffer: ArrayBuffer } };
const WASM_PAGE_BYTES = 65536;
/** O_DIRECT needs aligned memory, and this is the only kind that Node aligns. */
export const alignedMemory: ArrayBuffer = new WebAssembly.Memory({ initial: (8 * MIB) / WASM_PAGE_BYTES }).buffer;

/** btrfs falls back to the cache when a direct read meets a page that is not yet its own, as after a fork. */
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
      // The waits are counted outside the timing, so that none slips through and counting adds no latency.
      const waitedBeforeUs = waitedUs();
      const issuedUs = elapsedUs();
      const size =
        depth === 1
          ? readSync(fd, block, 0, blockBytes, offset)
          : (await readAsync(fd, block, 0, blockBytes, offset)).bytesRead;
      const tookUs = elapsedUs() - issuedUs;
      const cpuWaitUs = waitedUs() - waitedBeforeUs;
      // A wait longer than the read fell outside it.
      const latencyUs = cpuWaitUs < tookUs ? tookUs - cpuWaitUs : tookUs;
      if (size === 0) return;
      reads.push([issuedUs, latencyUs, offset, size]);
      // A read stops short at a bad block, and only the next one says why.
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
      // The drive reads the last block of a file whole, however little of it the file takes.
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

/** An error is left for the timed read to meet. A file system with larger blocks refuses the read, and does without. */
function readUntimed(fd: number, block: Uint8Array, offsetBytes: number): void {
  try {
    readSync(fd, block, 0, MAP_READ_BYTES, offsetBytes);
  } catch {}
}

/** Shorter waits are part of waking any thread, and fall on all requests alike. */
const LEAST_CPU_WAIT_US = 500;

/**
 * Takes the wait for a CPU out of each latency, or a starved monitor would pass for a slow drive. The drive may have
 * worked during the wait, so no request is made quicker than the quickest of its size that had none: of its own file, if there is one.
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
    // A wait longer than the read fell outside it.
    if (typeof outcome !== 'object' || !hasWaited(at) || cpuWaitUs >= outcome.latencyUs) return outcome;
    const [ownUs, anyUs] = keysOf(at).map((key) => quickestUs.get(key));
    const leastUs = Math.min(outcome.latencyUs, ownUs ?? anyUs ?? 0);
    return { ...outcome, latencyUs: Math.max(leastUs, outcome.latencyUs - cpuWaitUs) };
  });
}
