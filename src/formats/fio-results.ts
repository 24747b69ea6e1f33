// Reads the results of fio's --output-format=json as a series: one reading for each job that read.

import { InputError } from '../model/errors.js';
import type { Reading } from '../model/reading.js';
import { KIB, MIB, SECOND_MS } from '../model/units.js';
import { sum } from '../stats/summary.js';
import { linesIn } from './text.js';

type Options = Partial<Record<string, string>>;

interface Latency {
  mean?: number;
  percentile?: Record<string, number>;
}

interface Job {
  jobname?: string;
  hostname?: string;
  groupid?: number;
  error?: number;
  'job options'?: Options;
  read?: { io_bytes?: number; io_kbytes?: number; runtime?: number; clat_ns?: Latency; clat?: Latency };
}

interface Result {
  timestamp?: number;
  timestamp_ms?: number;
  'global options'?: Options;
  jobs?: Job[];
  client_stats?: Job[];
  disk_util?: { name?: string }[];
}

interface Totals {
  timeMs: number;
  bytes: number;
  runtimeMs: number;
  meanLatency: number | undefined;
}

const MOST_CHARS = 256 * MIB;
/**
 * The error numbers (errno(3)) that point to the drive. A job that failed with another says nothing about the drive.
 */
const DRIVE_ERRORS: Partial<Record<number, string>> = { 5: 'EIO', 61: 'ENODATA', 110: 'ETIMEDOUT' };

export function isFioResult(start: string): boolean {
  return /"fio version"\s*:/.test(start);
}

export class FioResultReader {
  #text = '';
  /**
   * Each job's totals in the previous result. With --status-interval, every result repeats the totals since the start.
   */
  readonly #earlier = new Map<string, Totals>();

  /** Takes the next piece of fio's output. Returns all readings when `isLast` is set, and none before that. */
  read(piece: string, isLast: boolean): Reading[] {
    this.#text += piece;
    if (this.#text.length > MOST_CHARS)
      throw new InputError("it is larger than the limit of 256 MiB for fio's results; split it");
    const readings = isLast ? documentsIn(this.#text).flatMap((result) => this.#readingsOf(result)) : [];
    if (isLast && readings.length === 0)
      throw new InputError('none of its fio jobs read anything; only reads can show a slowdown');
    return readings;
  }

  #readingsOf(result: Result): Reading[] {
    const all = result.jobs ?? result.client_stats;
    const jobs = Array.isArray(all) ? all.filter((job) => job?.jobname !== 'All clients') : [];
    const endMs = result.timestamp_ms ?? SECOND_MS * Number(result.timestamp);
    if (!Number.isFinite(endMs)) throw new InputError('this fio result has no timestamp; it needs fio 2.2 or later');
    // fio's job groups run one after another, and the timestamp is the end of the last group. The end of an earlier
    // group is found by subtracting the run times of the later ones.
    const lengthsMs = new Map<number, number>();
    for (const { groupid = 0, read } of jobs)
      lengthsMs.set(groupid, Math.max(lengthsMs.get(groupid) ?? 0, read?.runtime ?? 0));
    // fio lists the disks of all its jobs together. The first is the topmost device of the first job.
    const drive = jobs.length === 1 || result.disk_util?.length === 1 ? result.disk_util?.[0]?.name : undefined;
    return jobs.flatMap((job, at) => {
      const options = { ...result['global options'], ...job['job options'] };
      const { io_bytes = 0, io_kbytes, runtime = 0, clat_ns, clat } = job.read ?? {};
      // Until io_kbytes was added, io_bytes counted KiB.
      const now = {
        timeMs: endMs,
        bytes: io_bytes * (io_kbytes === undefined ? KIB : 1),
        runtimeMs: runtime,
        meanLatency: (clat_ns ?? clat)?.mean,
      };
      const before = this.#earlier.get(`${at} ${job.jobname}`);
      this.#earlier.set(`${at} ${job.jobname}`, now);
      const name = String(options.filename ?? job.jobname ?? 'fio');
      const common = {
        time: endMs - sum([...lengthsMs].map(([group, ms]) => (group > (job.groupid ?? 0) ? ms : 0))),
        host: job.hostname,
        drive,
        file:
          options.directory && !name.startsWith('/') ? `${String(options.directory).replace(/\/$/, '')}/${name}` : name,
        mode: options.direct === '1' || options.buffered === '0' ? 'direct' : 'buffered',
        reader: 'fio',
        // Readings are compared only with those that have the same source.
        source: `${options.rw ?? options.readwrite ?? 'read'} ${options.bs ?? options.blocksize ?? '4k'} at depth ${options.iodepth ?? 1}`,
      } as const;
      const error = DRIVE_ERRORS[job.error ?? 0];
      if (error) return { ...common, error };
      if (job.error || !(now.bytes > 0 && now.runtimeMs > 0)) return [];
      if (before && continues(before, now)) {
        const [bytes, ms] = [now.bytes - before.bytes, now.runtimeMs - before.runtimeMs];
        return ms > 0 ? { ...common, mode: 'pulse', throughput_mb_per_s: Math.max(1, bytes) / ms / 1000 } : [];
      }
      const us = (value: number | undefined): number | undefined =>
        value && clat_ns ? value / 1000 : value || undefined;
      const { mean, percentile } = clat_ns ?? clat ?? {};
      const latencies = {
        latency_mean_us: us(mean),
        latency_p50_us: us(percentile?.['50.000000']),
        latency_p99_us: us(percentile?.['99.000000']),
      };
      return { ...common, ...latencies, bytes: now.bytes, throughput_mb_per_s: now.bytes / now.runtimeMs / 1000 };
    });
  }
}

/**
 * Whether two results belong to the same run of a job: its totals either kept growing, or are unchanged because the job
 * had already ended.
 */
function continues(before: Totals, now: Totals): boolean {
  const isSame =
    now.bytes === before.bytes &&
    now.runtimeMs === before.runtimeMs &&
    !!now.meanLatency &&
    now.meanLatency === before.meanLatency;
  const ranMs = now.runtimeMs - before.runtimeMs;
  return isSame || (now.bytes > before.bytes && ranMs > 0 && ranMs >= (now.timeMs - before.timeMs) / 2);
}

/** Results may be appended to one another or put in a list, and fio prints its warnings between them. */
function documentsIn(text: string): Result[] {
  const documents: Result[] = [];
  let [depth, start] = [0, 0];
  for (const { 0: token, index } of text.matchAll(/"(?:[^"\\\n]|\\.)*"|[{}]/g)) {
    if (token === '{' && depth++ === 0) start = index;
    if (token !== '}' || depth === 0 || --depth > 0) continue;
    const document = text.slice(start, index + 1);
    try {
      if (isFioResult(document)) documents.push(JSON.parse(document));
    } catch {
      throw new InputError(
        `line ${linesIn(text.slice(0, start)) + 1}: the fio result that begins here is not valid JSON`,
      );
    }
  }
  if (depth > 0)
    throw new InputError(`line ${linesIn(text.slice(0, start)) + 1}: the fio result that begins here is cut off`);
  return documents;
}
