// Reads the logs of fio's write_bw_log, write_lat_log and write_iops_log as a series (fio's HOWTO, "Log File Formats").

import { InputError } from '../model/errors.js';
import { REQUEST_BYTES, type Reading } from '../model/reading.js';
import { HOUR_MS, KIB, SECOND_MS } from '../model/units.js';
import { groupBy } from '../stats/curves.js';
import { ascending, median, quantileOfSorted } from '../stats/summary.js';

/** The kinds of fio log, the most useful first. All logs of one job show the same reads, so only one is read. */
export const FIO_LOG_KINDS = ['clat', 'lat', 'bw', 'iops', 'slat'] as const;

export interface FioLogName {
  job: string;
  kind: (typeof FIO_LOG_KINDS)[number];
}

const READ = 0;
/**
 * The lowest throughput that is recorded. A period with no reads is the worst kind of stall, but a throughput of zero
 * would mean "not measured".
 */
const LEAST_MB_PER_S = 0.001;
/** No drive answers in a microsecond, so smaller latencies are fio 2's, which are in microseconds. */
const LEAST_LATENCY_NS = 1000;

/** Takes the job and the kind of log from the file name, since a fio log's content does not say what its values are. */
export function fioLogNamed(baseName: string): FioLogName | undefined {
  const [, stem, kind, number = ''] =
    /^(.*?)[_.-]?(?<![a-z])(clat|slat|lat|bw|iops)(?![a-z])(\.\d+)?(?!.*_(?:[cs]?lat|bw|iops)\b)/i.exec(baseName) ?? [];
  const known = FIO_LOG_KINDS.find((one) => one === kind?.toLowerCase());
  return known && { job: `${stem || 'fio'}${number}`, kind: known };
}

function cellsOf(line: string): number[] {
  return line.split(/[,;\t]/).map((cell) => Number(cell.replaceAll('"', '').trim() || Number.NaN));
}

function isSample([timeMs = -1, value = -1, direction = -1, bytes = -1]: readonly number[]): boolean {
  return timeMs >= 0 && value >= 0 && [0, 1, 2].includes(direction) && bytes >= 0;
}

export function isFioLog(start: string): boolean {
  return isSample(cellsOf(start.split('\n').find((line) => line.trim() && !line.startsWith('#')) ?? ''));
}

/** Turns a fio log into pulse readings: one for each averaged sample, or for each second of single requests. */
export class FioLogReader {
  /** True if the log's samples do not give the request size, so that throughput rests on an assumed size. */
  hasNoSizes = false;
  readonly #name: FioLogName;
  readonly #pulses: Reading[] = [];
  #rest = '';
  #line = 0;
  #window: { startMs: number; bytes: number; latenciesUs: number[] } | undefined;
  #latestMs = 0;

  constructor(name: FioLogName) {
    if (name.kind === 'slat')
      throw new InputError(
        "it is the time that fio took to submit reads, and not the drive's; give the job's clat or bw log",
      );
    this.#name = name;
  }

  /** Takes the next piece of the log's text. Returns all readings when `isLast` is set, and none before that. */
  read(piece: string, isLast: boolean): Reading[] {
    const lines = (this.#rest + piece).split('\n');
    this.#rest = isLast ? '' : (lines.pop() ?? '');
    for (const [at, line] of lines.entries()) {
      this.#line++;
      const cells = cellsOf(line);
      // A job that was killed leaves half a line.
      const isCutOff = isLast && at === lines.length - 1;
      if (isSample(cells)) this.#add(cells);
      else if (!/^[\s,;"]*(#|$)/.test(line) && !isCutOff)
        throw new InputError(`line ${this.#line}: not a line of a fio log, such as "1000, 51200, 0, 4096"`);
    }
    if (!isLast) return [];
    if (this.#pulses.length === 0)
      throw new InputError('this fio log has less than a second of reads; only reads can show a slowdown');
    return [...this.#pulses, ...hourlyReadings(this.#pulses)];
  }

  #add([timeMs = 0, value = 0, direction, bytes = 0]: readonly number[]): void {
    if (direction !== READ) return;
    if (timeMs < this.#latestMs - SECOND_MS)
      throw new InputError(
        `line ${this.#line}: its time goes back, so the log holds several jobs or was sorted; give each job's own log, as with per_job_logs=1`,
      );
    this.#latestMs = Math.max(this.#latestMs, timeMs);
    const { kind } = this.#name;
    const latencyUs = kind === 'bw' ? (1e6 * bytes) / (value * KIB) : value < LEAST_LATENCY_NS ? value : value / 1000;
    // With log_avg_msec, fio writes no size.
    if (bytes === 0) {
      this.hasNoSizes ||= kind !== 'bw';
      const mbPerS =
        { bw: (value * KIB) / 1e6, iops: (value * REQUEST_BYTES) / 1e6 }[kind as string] ??
        (value && REQUEST_BYTES / latencyUs);
      this.#push(timeMs, { throughput_mb_per_s: mbPerS });
      return;
    }
    const startMs = this.#latestMs - (this.#latestMs % SECOND_MS);
    if (this.#window && this.#window.startMs !== startMs) {
      // A second in which nothing completed is a stall if this request was waiting in it. Otherwise the job was idle.
      const waitedMs = kind === 'iops' ? 0 : Math.min(latencyUs / 1000, HOUR_MS);
      const firstMs = Math.max(this.#window.startMs + SECOND_MS, startMs - waitedMs + (waitedMs % SECOND_MS));
      this.#closeWindow(this.#window);
      for (let stalledMs = firstMs; stalledMs < startMs; stalledMs += SECOND_MS)
        this.#push(Math.round(stalledMs), { latency_p50_us: 1000 * waitedMs, latency_p99_us: 1000 * waitedMs });
    }
    this.#window ??= { startMs, bytes: 0, latenciesUs: [] };
    this.#window.bytes += bytes;
    if (kind !== 'iops' && Number.isFinite(latencyUs)) this.#window.latenciesUs.push(latencyUs);
  }

  /** Turns one second of requests into a pulse. A log's last second is incomplete, so it is never passed here. */
  #closeWindow({ startMs, bytes, latenciesUs }: { startMs: number; bytes: number; latenciesUs: number[] }): void {
    const sorted = ascending(latenciesUs);
    const quantile = (share: number): number | undefined =>
      sorted.length > 0 ? quantileOfSorted(sorted, share) : undefined;
    this.#push(startMs, {
      throughput_mb_per_s: bytes / 1e6,
      latency_p50_us: quantile(0.5),
      latency_p99_us: quantile(0.99),
    });
    this.#window = undefined;
  }

  #push(time: number, figures: Partial<Reading>): void {
    const { job } = this.#name;
    const throughput_mb_per_s = Math.max(LEAST_MB_PER_S, figures.throughput_mb_per_s ?? 0);
    this.#pulses.push({ time, drive: job, file: job, mode: 'pulse', reader: 'fio', ...figures, throughput_mb_per_s });
  }
}

/**
 * Makes one direct reading from the median throughput of each whole hour. These take the place of the daemon's rounds,
 * so that a long log can show a lasting slowdown.
 */
function hourlyReadings(pulses: readonly Reading[]): Reading[] {
  const firstMs = pulses[0]?.time ?? 0;
  const wholeHours = [...groupBy(pulses, ({ time }) => Math.floor((time - firstMs) / HOUR_MS)).values()].slice(0, -1);
  return wholeHours.map((hour) => {
    const { time, drive, file, reader } = hour.at(-1) as Reading;
    return {
      time,
      drive,
      file,
      reader,
      mode: 'direct',
      throughput_mb_per_s: median(hour.map((one) => one.throughput_mb_per_s ?? 0)),
    };
  });
}
