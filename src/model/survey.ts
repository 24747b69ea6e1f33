import { isRangeName } from './range.js';
import { round } from './units.js';

/** What the survey has found of the data on a drive. docs/survey.md defines the keys. */
export interface DataSummary {
  total_bytes: number;
  unmeasured_bytes: number;
  slow_bytes: number;
  slow_share: number;
  slow_share_low: number;
  slow_share_high: number;
  loss: number;
  /** How many times as long as the reference the slow requests take; null if there are none. */
  latency_ratio: number | null;
  from_age_s: number | null;
  slowest_folders: { dir: string; slow_bytes: number }[];
}

/** Why a drive has an estimate of its data, or has none. */
export type SurveyState = 'not-measurable' | 'learning' | 'measured' | 'no-data' | 'off';

/**
 * A slice has this many samples, and an estimate takes this many slices. The estimate's 95% interval is then at most
 * about 6 percentage points wide.
 */
export const SLICE_SAMPLES = 128;
export const SLICES_PER_ESTIMATE = 8;
/** A device is divided into this many equal ranges, to say where its slow data lies. */
export const DEVICE_PARTS = 64;

export const MOST_FOLDERS = 5;

/** One timed request. */
export interface SurveyRequest {
  bytes: number;
  /** Its confirmed time, over the median of the reference's requests of that size. */
  ratio: number;
  /**
   * Like `ratio`, for the first read. Set only if that was too slow for the SLC cache to explain and a reread was not.
   */
  firstRatio?: number;
  /** The age of the data, which is unknown on a device. */
  ageS?: number;
  /** Set if the first read was slow: the folder under the watched one, or the index of the part of the device. */
  location?: string;
}

/** One random sample of the user's data, with the requests to the reference that were interleaved with it. */
export interface Slice {
  /** The bytes that the sample was drawn from, and the estimates of how many are measurable and unmeasurable data. */
  listedBytes: number;
  dataBytes: number;
  unmeasuredBytes: number;
  /** The median time of the reference's requests, by their size. It always has an entry for 256 KiB. */
  referenceUs: [bytes: number, us: number][];
  references: SurveyRequest[];
  samples: SurveyRequest[];
}

/** Latency ratios, each stored as a step: 8 × log2 of the ratio. `[step, count]` stands for several equal steps. */
type Steps = (number | [step: number, count: number])[];
/** Requests that differ only in their times. An age class counts quarters of a doubling, starting from one day. */
export type RequestGroup = [
  kib: number,
  ageClass: number | null,
  steps: Steps,
  location?: string | null,
  firstStep?: number,
];

/** A slice as it is stored and exported. */
export interface StoredSlice {
  listed_bytes: number;
  data_bytes: number;
  unmeasured_bytes: number;
  reference_us: [kib: number, us: number][];
  references: RequestGroup[];
  samples: RequestGroup[];
}

/**
 * Whether the slow share has grown by more than the noise of two estimates: by 10 percentage points, or by at least 5
 * if that has doubled it.
 */
export function hasShareGrown(before: number, now: number): boolean {
  return now - before >= Math.min(0.1, Math.max(0.05, before));
}

/** The summary of several folders or devices. Adding the bounds gives an interval that is wider than it need be. */
export function combinedData(all: readonly DataSummary[]): DataSummary | null {
  if (all.length <= 1) return all[0] ?? null;
  const total = (of: (one: DataSummary) => number): number => all.reduce((sum, one) => sum + of(one), 0);
  const totalBytes = total((one) => one.total_bytes);
  const byBytes = (of: (one: DataSummary) => number): number => total((one) => of(one) * one.total_bytes) / totalBytes;
  const slowBytes = total((one) => one.slow_bytes);
  const [worst] = all.toSorted((a, b) => b.slow_bytes - a.slow_bytes) as [DataSummary];
  return {
    total_bytes: totalBytes,
    unmeasured_bytes: total((one) => one.unmeasured_bytes),
    slow_bytes: slowBytes,
    slow_share: round(slowBytes / totalBytes, 3),
    slow_share_low: round(
      byBytes((one) => one.slow_share_low),
      3,
    ),
    slow_share_high: round(
      byBytes((one) => one.slow_share_high),
      3,
    ),
    loss: round(1 - 1 / byBytes((one) => 1 / Math.max(0.001, 1 - one.loss)), 3),
    latency_ratio:
      slowBytes > 0 ? round(total((one) => one.slow_bytes * (one.latency_ratio ?? 0)) / slowBytes, 1) : null,
    from_age_s: worst.from_age_s,
    slowest_folders: all
      .flatMap((one) => one.slowest_folders)
      .sort((a, b) => b.slow_bytes - a.slow_bytes)
      .slice(0, MOST_FOLDERS),
  };
}

/**
 * Summarizes a drive's surveys. A folder's data is also on the device, so only one kind counts: the folders, unless the
 * confidence intervals show that the device has more slow data.
 */
export function dataOfDrive(surveys: readonly { source: string; data: DataSummary | undefined }[]): DataSummary | null {
  const [ofFolders, ofDevice] = [false, true].map((isDevice) =>
    combinedData(surveys.flatMap(({ source, data }) => (data && isRangeName(source) === isDevice ? data : []))),
  );
  if (!ofFolders || !ofDevice) return ofFolders ?? ofDevice ?? null;
  return ofDevice.slow_share_low * ofDevice.total_bytes > ofFolders.slow_share_high * ofFolders.total_bytes
    ? ofDevice
    : ofFolders;
}
