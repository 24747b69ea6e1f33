import type { FileHandle } from 'node:fs/promises';
import type { ReaderName, RoundMode } from '../../model/reading.js';
import type { TimedRead } from '../../model/requests.js';
import { KIB, MIB } from '../../model/units.js';

export interface ReadPattern {
  blockBytes: number;
  depth: number;
  /** Leaves the reader's wait for a CPU out of each latency, or a busy host would pass for a drive that stalls. */
  omitsCpuWait?: boolean;
}

/** The two workloads of Borge's thesis, and the pulse, which reads one request at a time so that each stall shows. */
export const PATTERNS: Record<RoundMode | 'pulse', ReadPattern> = {
  buffered: { blockBytes: 256 * KIB, depth: 1 },
  direct: { blockBytes: MIB, depth: 4 },
  pulse: { blockBytes: 256 * KIB, depth: 1, omitsCpuWait: true },
};

export interface ReadJob {
  /** Opened with O_DIRECT unless the mode is buffered. */
  file: FileHandle;
  mode: RoundMode | 'pulse';
  offsetBytes: number;
  /** A whole number of MiB. */
  bytes: number;
  signal: AbortSignal;
}

export interface ReadOutcome {
  /** The timed reads. They cover fewer bytes than were asked for if the file ended early. */
  reads: TimedRead[];
  wallUs: number;
}

export interface Reader {
  name: ReaderName;
  /** Throws an error with the `code` of the system call that failed, or a plain one if the reader itself did. */
  read(job: ReadJob): Promise<ReadOutcome>;
}

export function systemError(code: string): Error {
  return Object.assign(new Error(`the read failed with ${code}`), { code });
}
