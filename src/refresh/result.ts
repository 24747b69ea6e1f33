import type { Proof } from '../judge/proof.js';
import { causeOf, codeOf } from '../model/errors.js';
import type { RefreshProgress } from '../model/refresh.js';
import { Skipped } from '../probe/sampling/source.js';
import { CHANGED, REPLACED } from './open-file.js';

export interface RefreshedFile {
  file: string;
  action: 'refreshed' | 'would-refresh' | 'not-slow' | 'skipped';
  reason: string | null;
  /** Null if it was not measured. */
  proof: Proof | null;
  /** The throughput of single requests. */
  before_mb_per_s: number | null;
  after_mb_per_s: number | null;
  /** The bytes that were moved in this run. */
  moved_bytes: number;
}

export interface Refusal {
  file: string;
  reason: string;
}

/** The cost of refreshing one path, as announced before the work starts. */
export interface Cost {
  path: string;
  move_bytes: number;
  write_bytes: number;
  duration_s: number;
  /** Null unless it is known at what age the data slows. */
  drive_writes_per_year: number | null;
}

/** The result of a run, without the results for its files, which are handed over one by one. */
export interface Refresh {
  /** The bytes written to move data, not counting the reference data. */
  written_bytes: number;
  planned_bytes: number;
  /** True once a whole pass over each path has ended. */
  complete: boolean;
  /** Some files were judged against data that had just been written, and so may be in the SLC cache. */
  against_fresh_data: boolean;
  costs: Cost[];
  passes: RefreshProgress[];
}

export const STOPPED = 'stopped before it was done; run refresh again';
export const UNMEASURED = 'it could not be measured; --all moves it anyway';
export const DRIVE_FAILED = 'the drive failed to read or write it (EIO); make sure that it has another copy';
const REASONS: Record<string, string> = {
  EIO: DRIVE_FAILED,
  ENOSPC: 'too little room',
  EACCES: 'permission denied: both it and its folder must be writable',
  EDQUOT: 'too little room in its quota',
  ETXTBSY: 'it is a running program, or a swap file',
  EAGAIN: 'another program holds a lease on it',
  ELOOP: REPLACED,
  ENOTDIR: REPLACED,
  ENOTSUP: 'the file system cannot move this kind of file',
};

export function reasonFor(error: unknown): string {
  if (!(error instanceof Skipped)) return REASONS[codeOf(error) ?? ''] ?? causeOf(error);
  return error.reason === 'changed' ? CHANGED : UNMEASURED;
}

export function skipped({ file, reason }: Refusal): RefreshedFile {
  return { file, action: 'skipped', reason, proof: null, before_mb_per_s: null, after_mb_per_s: null, moved_bytes: 0 };
}

const PROOFS_BY_WEIGHT: RefreshedFile['proof'][] = [null, 'healthy', 'cache-step', 'unproven', 'cured', 'slow'];

/**
 * Merges the results for two parts of a file. A part that was moved decides the result, and otherwise the part with the
 * more serious proof does.
 */
export function weightier(one: RefreshedFile | undefined, other: RefreshedFile): RefreshedFile {
  if (!one) return other;
  const weightOf = ({ action, proof }: RefreshedFile): number =>
    action.includes('refresh') ? PROOFS_BY_WEIGHT.length : PROOFS_BY_WEIGHT.indexOf(proof);
  return { ...(weightOf(other) > weightOf(one) ? other : one), moved_bytes: one.moved_bytes + other.moved_bytes };
}
