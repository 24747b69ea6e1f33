import type { TimedRead } from '../model/requests.js';
import { KIB } from '../model/units.js';

interface FioResult {
  bytes: number;
  runtimeMs: number;
  /** The errno of the first job that failed, or 0. */
  errno: number;
  /** fio can report no error after a signal has stopped it. */
  interrupted: boolean;
}

interface FioJob {
  error?: number;
  read?: { io_bytes?: number; io_kbytes?: number; runtime?: number };
}

/** Reads `--output-format=json`, which other text may surround, and totals the reads of all jobs. */
export function parseFioJson(output: string): FioResult {
  const jobs = jobsOf(output);
  const result = { bytes: 0, runtimeMs: 0, errno: 0, interrupted: /terminating on signal/.test(output) };
  for (const { error, read } of jobs) {
    if (typeof read?.io_bytes !== 'number' || typeof read.runtime !== 'number') {
      throw new Error("fio's report has a job without read figures");
    }
    // Until io_kbytes was added, io_bytes counted KiB.
    result.bytes += read.io_bytes * (read.io_kbytes === undefined ? KIB : 1);
    result.runtimeMs = Math.max(result.runtimeMs, read.runtime);
    result.errno ||= error ?? 0;
  }
  return result;
}

function jobsOf(output: string): FioJob[] {
  try {
    const { jobs } = JSON.parse(output.slice(output.search(/^\{/m), output.lastIndexOf('}') + 1));
    if (Array.isArray(jobs) && jobs.length > 0) return jobs;
  } catch {
    // Reported below, with what fio said.
  }
  throw new Error(`fio printed no complete report: ${JSON.stringify(output.trim().slice(0, 200))}`);
}

/**
 * Reads a latency log of fio 3 with offsets: `time_ms, latency_ns, direction, size, offset`. The log's whole
 * milliseconds are too coarse to say when a read was issued, so each read is taken to start as soon as one of the
 * `depth` queue slots is free.
 */
export function parseFioLatencyLog(text: string, depth: number): TimedRead[] {
  const freeAtUs = new Array<number>(depth).fill(0);
  return [...text.matchAll(/^\d+, (\d+), 0, (\d+), (\d+)(?:,.*)?\n/gm)].map(([, latencyNs, size, offset]) => {
    const issuedUs = Math.min(...freeAtUs);
    const latencyUs = Number(latencyNs) / 1000;
    freeAtUs[freeAtUs.indexOf(issuedUs)] = issuedUs + latencyUs;
    return [issuedUs, latencyUs, Number(offset), Number(size)];
  });
}
