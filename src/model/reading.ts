import { isRangeName } from './range.js';
import type { StoredSlice } from './survey.js';
import { formatTime, KIB, MIB } from './units.js';

export const ROUND_MODES = ['buffered', 'direct'] as const;
export const MODES = [...ROUND_MODES, 'paired', 'pulse', 'passive', 'survey'] as const;
export type RoundMode = (typeof ROUND_MODES)[number];
export type Mode = (typeof MODES)[number];

/** The size of the single requests by which data is compared. */
export const REQUEST_BYTES = 256 * KIB;

export type ReaderName = 'fio' | 'builtin';
export type SourceName = 'blktrace' | 'tracefs' | 'reader';
export type Flag = 'cached' | 'contended' | 'held-up' | 'events-dropped';

/** Counts of requests in consecutive logarithmic latency buckets; see `stats/histogram.ts`. */
export interface Histogram {
  firstBucket: number;
  counts: number[];
}

/**
 * One measurement. The keys are the public column names, which docs/readings.md defines.
 * `time` and `written_at` are epoch milliseconds until they are written out.
 */
export interface Reading extends Partial<Record<TextColumn, string>>, Partial<Record<NumberColumn, number>> {
  time: number;
  mode: Mode;
  written_at?: number;
  latency_histogram?: Histogram;
  /** The histogram of only those requests that were at the start of an extent. */
  extent_start_histogram?: Histogram;
  /** Median request latency in each equal part of the file, in file order. */
  region_latencies_us?: number[];
  survey_samples?: StoredSlice;
}

/** A slice of the survey of the folder or range that `file` names. */
export type SurveyReading = Reading & { survey_samples: StoredSlice };

export function isSlice(reading: Reading): reading is SurveyReading {
  return reading.mode === 'survey' && reading.survey_samples !== undefined;
}

export const TEXT_COLUMNS = [
  'host',
  'drive',
  'model',
  'file',
  'reader',
  'source',
  'scheduler',
  'kernel',
  'firmware',
  'flags',
  'error',
  'round',
  'role',
  'link',
] as const;

export const NUMBER_COLUMNS = [
  'throughput_mb_per_s',
  'latency_p50_us',
  'latency_p99_us',
  'latency_mean_us',
  'foreign_bytes',
  'drive_written_bytes',
  'temperature_c',
  'readahead_kib',
  'bytes',
  'wall_throughput_mb_per_s',
  'requests_in_flight',
  'request_size_bytes',
  'overlap_imbalance_us',
  'dynamic_layout_score',
  'extents',
  'extent_start_loss',
  'recovery_requests',
  'baseline_mb_per_s',
  'latency_p10_us',
  'latency_ratio',
  'latency_confirmed_us',
  'data_bytes',
  'slow_share',
] as const;

/** The format version that added each column, for those that the first did not have. */
export const ADDED_IN_VERSION: Partial<Record<string, number>> = {
  round: 2,
  role: 2,
  link: 2,
  latency_p10_us: 2,
  latency_ratio: 2,
  latency_confirmed_us: 3,
  data_bytes: 4,
  slow_share: 4,
  survey_samples: 4,
};

type TextColumn = (typeof TEXT_COLUMNS)[number];
type NumberColumn = (typeof NUMBER_COLUMNS)[number];

export function isRoundMode(mode: Mode): mode is RoundMode {
  return mode === 'buffered' || mode === 'direct';
}

/**
 * Whether a reading is of a reference file, which the monitor rewrites to keep it young. Readings with no `role` are
 * recognized by the control file's name.
 */
export function isReference({ role, file }: Pick<Reading, 'role' | 'file'>): boolean {
  return role === undefined ? /(^|\/ssdwatch\/)control$/.test(file ?? '') : role === 'reference';
}

export function hasFlag(reading: Reading, flag: Flag): boolean {
  return reading.flags?.includes(flag) ?? false;
}

/** Whether the figures describe the drive. A contended reading does, and the detectors allow for its load. */
export function isUsable(reading: Reading): boolean {
  return (
    !reading.error &&
    (reading.throughput_mb_per_s ?? 0) > 0 &&
    !hasFlag(reading, 'cached') &&
    !hasFlag(reading, 'events-dropped')
  );
}

/**
 * A usable reading's latency without queueing: its 10th percentile, or else its median, or else one derived from its
 * throughput.
 */
export function unqueuedLatencyUs(reading: Reading): number {
  return reading.latency_p10_us || reading.latency_p50_us || REQUEST_BYTES / (reading.throughput_mb_per_s as number);
}

/** No drive works outside these temperatures, and a failed sensor reports −273 or 255. */
const POSSIBLE_C = { least: -60, most: 150 };

export function temperatureOf({ temperature_c: celsius }: Pick<Reading, 'temperature_c'>): number | undefined {
  return celsius !== undefined && celsius >= POSSIBLE_C.least && celsius <= POSSIBLE_C.most ? celsius : undefined;
}

/** A key for how a reading was taken. Only readings with the same key can be compared. */
export function setupOf(reading: Reading): string {
  const readaheadKib = reading.mode === 'buffered' ? reading.readahead_kib : undefined;
  return `${isRangeName(reading.file) ? 'ranges ' : ''}${reading.mode} ${reading.reader ?? ''} ${reading.source ?? ''} ${readaheadKib ?? ''}`;
}

export function withTextTimes(reading: Reading): Omit<Reading, 'time' | 'written_at'> & TextTimes {
  const { time, written_at, ...rest } = reading;
  return { time: formatTime(time), ...rest, written_at: written_at === undefined ? undefined : formatTime(written_at) };
}

interface TextTimes {
  time: string;
  written_at?: string;
}

/** Errors that come of the file, its permissions or the monitor's own needs, and say nothing about the drive. */
const NOT_THE_DRIVE =
  /^(E(NOENT|ACCES|PERM|INVAL|ISDIR|NOTDIR|LOOP|NAMETOOLONG|NOMEM|NOSPC|DQUOT|ROFS|BUSY|EXIST|[MN]FILE|AGAIN|INTR|NOSYS|NOTSUP|OPNOTSUPP|BADF|FAULT|TXTBSY|OVERFLOW|NOKEY)|ABORT_ERR|ERR_\w+)$/;

export function isDriveFault(error: string): boolean {
  return !NOT_THE_DRIVE.test(error);
}

/** The bytes assumed for a reading that has no `bytes` column, and for a whole comparison. */
const USUAL_READ_BYTES = 256 * MIB;

/** The load from other programs: the logarithm of how much longer the read takes if it shares the drive with them. */
export function loadOf(reading: Reading): number {
  const ownBytes = (reading.mode !== 'paired' && reading.bytes) || USUAL_READ_BYTES;
  return Math.log1p((reading.foreign_bytes ?? 0) / ownBytes);
}

/** Tells the drives of a series apart, which may come from several hosts. */
export function driveKeyOf({ host, drive }: { host?: unknown; drive?: unknown }): string {
  return `${host ?? ''}\0${drive ?? ''}`;
}
