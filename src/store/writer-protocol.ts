import type { DetectorState } from '../detect/detectors.js';
import type { Diagnosis } from '../model/diagnosis.js';
import type { Episode, Finding } from '../model/finding.js';
import type { Reading } from '../model/reading.js';
import type { FileBlock } from '../model/refresh.js';
import type { StoredFinding } from './findings.js';
import type { RetentionRules } from './retention.js';
import type { Cursor } from './store.js';

// What passes between `live-store.ts` in the daemon and `writer.ts` in the process that owns the database.

/** Written in one transaction. Writing it twice changes nothing. */
export interface Batch {
  readings: Reading[];
  findings: { finding: Finding; changedMs: number }[];
  diagnoses: { id: string; diagnosis: Diagnosis; changedMs: number }[];
  episodes: Episode[];
  /** Names, and values as JSON. */
  notes: [string, string][];
  /** The detectors' state after they have seen every reading up to the last one of this batch. */
  checkpoint?: DetectorState;
}

/** The state of the database as last reported to the daemon. A newly started writer process resumes from it. */
export interface Known {
  last: Cursor;
  decisions: number;
  /** The mount point of the state folder's file system. */
  mountPoint: string | undefined;
}

/** The findings and notes in the daemon's memory, which are written into a database that has replaced the daemon's. */
export interface Inheritance {
  findings: StoredFinding[];
  notes: [string, string][];
}

export interface Sync {
  stateDir: string;
  /** Undefined at the daemon's start. */
  known?: Known;
  batch?: Batch;
  inheritance?: Inheritance;
  /** The key for the fingerprints of ranges, which the writer process saves in the state folder. */
  rangeKey?: Uint8Array;
  /** The daemon is stopping, so it cannot wait for a state folder that someone is changing to settle. */
  isUrgent?: boolean;
}

/** All that the daemon keeps in memory, besides the findings. */
export interface Contents {
  notes: [string, string][];
  /** The drives that have stored readings. */
  drives: (string | null)[];
  lastReadingMs: number | undefined;
  rangeKey: Uint8Array | undefined;
}

export interface Synced {
  /**
   * `stale`: the batch was not written, because an operator's decision may have outdated it. `replaced`: the database
   * has been replaced, so the batch must be sent again with an `inheritance`.
   */
  outcome: 'written' | 'stale' | 'replaced';
  known: Known;
  /** The findings that have changed, or all of them if `contents` is set. */
  findings: StoredFinding[];
  /** Given when the database has been opened, or another process has written to it. */
  contents?: Contents;
  /** What was done about a database that was deleted, moved or replaced. */
  notice?: string;
}

export type WriterRequest =
  | ({ kind: 'sync' } & Sync)
  | { kind: 'checkpoint' }
  | { kind: 'readings'; afterId: number }
  | { kind: 'rows'; cursor: Cursor; limit: number }
  | { kind: 'retention'; rules: RetentionRules; nowMs: number }
  | { kind: 'space' }
  | { kind: 'refresh-progress'; stateDir: string }
  | { kind: 'move-times'; stateDir: string; drive: string; blocks: readonly FileBlock[] }
  | { kind: 'close' };
