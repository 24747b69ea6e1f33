import type { Diagnosis } from './diagnosis.js';
import type { RoundMode } from './reading.js';

export type Resolution = 'recovered' | 'no-longer-watched';

/** A finding as it is published; docs/findings.md defines the keys. */
export interface FindingBase {
  id: string;
  host: string | null;
  drive: string | null;
  file?: string;
  status: 'active' | 'resolved';
  /** Null only for a capture, which holds no wall-clock time. */
  onset: string | null;
  detected_at: string | null;
  resolved_at?: string;
  resolution?: Resolution;
  loss: number;
  summary: string;
  /** The daemon adds it to a permanent finding once it has run its experiments. */
  diagnosis?: Diagnosis;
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
  /** Against the yardstick. This and `onset_known` are absent from findings stored in format version 1. */
  latency_ratio?: number;
  onset_known?: boolean;
  modes: RoundMode[];
  before_mb_per_s: number;
  after_mb_per_s: number;
  age_at_onset_s: number | null;
  /** Null unless the file is read in both modes. */
  hidden_by_direct_io: boolean | null;
  slow_regions: SlowRegion[];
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
  what: 'temperature' | 'kernel' | 'firmware' | 'scheduler';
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

export type Finding =
  IntrinsicFinding | PermanentFinding | TemporalFinding | DriveWideFinding | SlowDriveFinding | UnreadableFinding;

export const FINDING_KINDS = ['intrinsic', 'temporal', 'permanent', 'drive-wide', 'slow-drive', 'unreadable'] as const;
export type FindingKind = Finding['kind'];

/** A stretch of time in which a drive's reads stalled. */
export interface Episode {
  host: string | null;
  drive: string | null;
  startMs: number;
  durationMs: number;
  loss: number;
}

export const REMEDIES: Record<FindingKind, string> = {
  intrinsic: 'Defragment the file, or read it with direct I/O or a larger readahead.',
  permanent:
    'Rewrite the slow data (copy each file with cp --reflink=never, and rename the copy over it), and look for a firmware update.',
  temporal: 'Move latency-sensitive reads to another replica during episodes, or hedge them.',
  'drive-wide': 'Check the temperature, the link speed, and any recent change of kernel or firmware.',
  'slow-drive': 'Compare its link, firmware and temperature with its peers; replace it if they are alike.',
  unreadable: 'Check the kernel log and SMART data, and make sure that the data has another copy.',
};

/** The kinds that need someone to act. The others describe how a drive has always behaved. */
export const URGENT_KINDS: readonly FindingKind[] = ['permanent', 'drive-wide', 'slow-drive', 'unreadable'];
