import type { Diagnosis } from './diagnosis.js';
import { isRangeName, type Range, rangeNamed } from './range.js';
import type { RoundMode } from './reading.js';
import { hasShareGrown } from './survey.js';

export type Resolution = 'recovered' | 'accepted' | 'no-longer-watched';

/** From the least to the most severe. */
export const SEVERITIES = ['info', 'warning', 'critical'] as const;
export type Severity = (typeof SEVERITIES)[number];

/** A finding as it is published; docs/findings.md defines the keys. */
export interface FindingBase {
  id: string;
  host: string | null;
  drive: string | null;
  /** The label from the drive's `[[watch]]` setting. */
  label?: string;
  /** The drive's kernel name when the finding last changed, such as `nvme0n1`. */
  device?: string;
  file?: string;
  status: 'active' | 'resolved';
  severity: Severity;
  /** The finding is still active, but its latest readings are good. */
  recovering?: true;
  /** Null only for a capture, which holds no wall-clock time. */
  onset: string | null;
  detected_at: string | null;
  resolved_at?: string;
  resolution?: Resolution;
  loss: number;
  summary: string;
  /** The daemon adds it to a permanent finding once it has run its experiments. */
  diagnosis?: Diagnosis;
  /** Set by `alerts ack`, until the finding ends or gets much worse. */
  acknowledged?: true;
}

export interface IntrinsicFinding extends FindingBase {
  kind: 'intrinsic';
  recovery_requests: number;
}

export interface SlowRegion {
  from_fraction: number;
  to_fraction: number;
  latency_ratio: number;
}

export interface PermanentFinding extends FindingBase {
  kind: 'permanent';
  /** Latency over the reference's. This and `onset_known` are absent from findings stored in format version 1. */
  latency_ratio?: number;
  onset_known?: boolean;
  /** Whether comparisons have measured `latency_ratio`. Absent from findings stored in format versions 1 and 2. */
  compared?: boolean;
  modes: RoundMode[];
  before_mb_per_s: number;
  after_mb_per_s: number;
  age_at_onset_s: number | null;
  /** Null unless the file is read in both modes. */
  hidden_by_direct_io: boolean | null;
  slow_regions: SlowRegion[];
  /** On a device, in place of `file`. */
  ranges?: Range[];
  /** For the user's data under a watched folder, in place of `file`. */
  dir?: string;
  /** Set with `dir`, and with `ranges` once the device has been surveyed. */
  slow_share?: number;
  slow_bytes?: number;
}

export interface TemporalFinding extends FindingBase {
  kind: 'temporal';
  episodes: number;
  duration_s: number;
  trigger: 'time' | 'writes' | 'unknown';
  period_s: number | null;
  period_bytes: number | null;
  next_at: string | null;
}

export interface Change {
  what: 'temperature' | 'kernel' | 'firmware' | 'scheduler' | 'link';
  from: string;
  to: string;
}

interface DriveWideFinding extends FindingBase {
  kind: 'drive-wide';
  modes: RoundMode[];
  changes: Change[];
}

interface SlowDriveFinding extends FindingBase {
  kind: 'slow-drive';
  latency_ratio: number;
  peers: number;
}

interface UnreadableFinding extends FindingBase {
  kind: 'unreadable';
  error: string;
}

export type MonitorProblem = keyof typeof MONITOR_REMEDIES;

/** ssdwatch itself cannot do its job. */
export interface MonitorFinding extends FindingBase {
  kind: 'monitor';
  problem: MonitorProblem;
  /** The watched folder or the alert destination, where it is about one. */
  dir?: string;
  destination_id?: string;
}

/** What the detectors find. */
export type DriveFinding =
  IntrinsicFinding | PermanentFinding | TemporalFinding | DriveWideFinding | SlowDriveFinding | UnreadableFinding;
export type Finding = DriveFinding | MonitorFinding;

export const DRIVE_KINDS = ['intrinsic', 'temporal', 'permanent', 'drive-wide', 'slow-drive', 'unreadable'] as const;
export const FINDING_KINDS = [...DRIVE_KINDS, 'monitor'] as const;
export type FindingKind = Finding['kind'];

/** A period in which a drive's reads stalled. */
export interface Episode {
  host: string | null;
  drive: string | null;
  startMs: number;
  durationMs: number;
  loss: number;
}

export const MONITOR_REMEDIES = {
  unmounted: 'Mount the file system again, or take its folder out of the settings.',
  vanished: 'Check the kernel log, and the cable or slot of the drive. If it is gone for good, "ssdwatch forget" it.',
  'read-only': 'Check the kernel log: a file system turns read-only after errors. Repair it, and mount it again.',
  'no-readings': 'Run "ssdwatch doctor" on the host.',
  'state-unwritable':
    'Make room on the disk of the state folder, or repair, thaw or mount it. New readings wait in memory, but only for some days.',
  'state-damaged': 'Stop the service, and put a backup in the place of the database, or move it aside to start anew.',
  'state-replaced': 'If nobody meant to, find out what changed the state folder. Stop the service before you do so.',
  'internal-error': 'This is a bug in ssdwatch, which starts its tasks again by itself. The log has the details.',
  'influxdb-failing': 'Check the server and [influxdb]. The readings wait in the store meanwhile.',
  'alerts-failing': 'Check the destination, and try it with "ssdwatch alerts test".',
};

/** Each kind's severity. The one exception is a permanent slowdown that looks like leaving the SLC cache: `info`. */
export const SEVERITY_OF_KIND: Record<FindingKind, Severity> = {
  intrinsic: 'info',
  temporal: 'info',
  permanent: 'warning',
  'drive-wide': 'warning',
  'slow-drive': 'warning',
  unreadable: 'critical',
  monitor: 'critical',
};

export function isAtLeast(severity: Severity, least: Severity): boolean {
  return SEVERITIES.indexOf(severity) >= SEVERITIES.indexOf(least);
}

/** Whether a finding is only data leaving the SLC cache, which is normal for a healthy drive. */
export function isCacheStep({ kind, severity }: Finding): boolean {
  return kind === 'permanent' && severity === 'info';
}

/** Whether someone has to act soon. A failing output is not urgent: drives are still watched and nothing is lost. */
export function isUrgent(finding: Finding): boolean {
  const isOfOutput = finding.kind === 'monitor' && ['influxdb-failing', 'alerts-failing'].includes(finding.problem);
  return finding.severity !== 'info' && !isOfOutput;
}

/** The ratio of single requests, where comparisons have measured one. Rounds alone only let it be estimated. */
export function measuredRatioOf(finding: Finding): number | undefined {
  if (finding.kind !== 'permanent') return undefined;
  return (finding.compared ?? finding.modes.length === 0) ? finding.latency_ratio : undefined;
}

/** What `loss`, `before_mb_per_s` and `after_mb_per_s` were measured by. */
export function measureOf({ modes }: Pick<PermanentFinding, 'modes'>): string {
  return modes.length > 0 ? 'whole-file reads' : 'single requests';
}

/**
 * A loss is much worse if it has grown by both a fifth of the remaining throughput and a tenth of the original, which
 * is more than noise explains.
 */
const MUCH_WORSE = { shareOfRest: 0.2, shareOfWhole: 0.1 };

export function isMuchWorse(lossBefore: number, loss: number): boolean {
  return loss - lossBefore >= Math.max(MUCH_WORSE.shareOfWhole, MUCH_WORSE.shareOfRest * (1 - lossBefore));
}

/** How far a slowdown reaches: how many of a device's ranges are slow, and what share of the data. */
export interface Reach {
  ranges?: number;
  share?: number;
}

export function reachOf(finding: Finding): Reach {
  return finding.kind === 'permanent' ? { ranges: finding.ranges?.length, share: finding.slow_share } : {};
}

/**
 * Whether a slowdown has spread, which also counts as much worse: to over twice as many ranges, or to a clearly larger
 * share of the data.
 */
export function hasSpread(before: Reach, finding: Finding): boolean {
  const { ranges, share } = reachOf(finding);
  if (share !== undefined && before.share !== undefined && hasShareGrown(before.share, share)) return true;
  return ranges !== undefined && before.ranges !== undefined && ranges > 2 * before.ranges;
}

/** Whether this is a survey's finding about the user's own data in a folder. */
export function isOfData(finding: Finding): finding is PermanentFinding & { dir: string } {
  return finding.kind === 'permanent' && finding.dir !== undefined;
}

/** When the slowdown began; undefined if `onset` is only when ssdwatch began to look or first noticed it. */
export function knownOnsetOf(finding: Finding): string | undefined {
  const isKnown =
    finding.kind === 'permanent' ? finding.onset_known !== false : ['drive-wide', 'monitor'].includes(finding.kind);
  return (isKnown && finding.onset) || undefined;
}

/** Sorts findings worst first: active ones, then by severity, then by how much slower reads are. */
export function byHarm(a: Finding, b: Finding): number {
  const rankOf = ({ status, recovering, severity, kind }: Finding): number[] => [
    Number(status === 'active'),
    Number(!recovering),
    SEVERITIES.indexOf(severity),
    Number(kind === 'unreadable'),
  ];
  const [first, second] = [rankOf(a), rankOf(b)];
  return second.map((value, at) => value - (first[at] ?? 0)).find(Boolean) ?? b.loss - a.loss;
}

/**
 * Sorts findings by drive, the worst drive first. Within a drive, active findings that are critical or about the user's
 * own data come before those about test files.
 */
export function ranked(findings: readonly Finding[]): Finding[] {
  const sorted = findings.toSorted(byHarm);
  const drives = [...new Set(sorted.map(({ host, drive }) => `${host} ${drive}`))];
  const placeOf = ({ host, drive }: Finding): number => drives.indexOf(`${host} ${drive}`);
  const leads = (one: Finding): number =>
    Number(one.status === 'active' && (one.severity === 'critical' || isOfData(one)));
  return sorted.sort((a, b) => placeOf(a) - placeOf(b) || leads(b) - leads(a));
}

/** Whether a finding names this file, or this range of a device. */
export function isAbout(finding: Finding, name: string): boolean {
  if (finding.kind !== 'permanent' || !finding.ranges || !isRangeName(name)) return finding.file === name;
  const { offset_bytes: fromBytes, length_bytes: lengthBytes } = rangeNamed(name);
  return finding.ranges.some(
    (one) => one.offset_bytes < fromBytes + lengthBytes && fromBytes < one.offset_bytes + one.length_bytes,
  );
}
