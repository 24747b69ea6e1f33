import { formatBytes, plural, toMinute } from './units.js';

/** One run of `refresh` on one path. docs/refresh.md defines the keys. */
export interface RefreshRun {
  started_at: string;
  updated_at: string;
  outcome: 'running' | 'complete' | 'limit-reached' | 'interrupted';
  moved_bytes: number;
  written_bytes: number;
}

/** The latest pass of `refresh` over one path. A pass can take several runs. */
export interface RefreshProgress {
  path: string;
  drive: string;
  state: 'running' | 'paused' | 'complete';
  moved_bytes: number;
  /** What is still slow: an estimate until the pass is complete, and then what it had to leave. Null if unknown. */
  slow_bytes: number | null;
  /** When the pass ended, or should end. Null if that depends on when someone runs it again. */
  done_at: string | null;
  /** How many more runs with the same limits it should take. */
  runs_left: number | null;
  /** The latest first. */
  runs: RefreshRun[];
}

/** A block of a file, by what identifies the file across renames and restarts. */
export interface FileBlock {
  inode: number;
  bornMs: number;
  offsetBytes: number;
}

/** When `refresh` last moved each of these blocks of a drive, or 0 where it never has. */
export type MoveTimes = (drive: string, blocks: readonly FileBlock[]) => Promise<number[]>;

export function describeRefresh({ path, state, moved_bytes, slow_bytes, done_at, runs_left }: RefreshProgress): string {
  const [moved, slow] = [formatBytes(moved_bytes), slow_bytes && formatBytes(slow_bytes)];
  if (state === 'complete') {
    const left = slow
      ? ` It had to leave ${slow} of slow data. Its output says why; after the timer, see "journalctl -u ssdwatch-refresh".`
      : '';
    return `The refresh of ${path} ended ${toMinute(done_at ?? '')}, and moved ${moved}.${left}`;
  }
  const runs = runs_left && plural(runs_left, 'more run');
  const end = done_at
    ? `It should be done by ${toMinute(done_at)}${runs ? `, after ${runs}` : ''}.`
    : runs && `It needs about ${runs}.`;
  return [
    `The refresh of ${path} is ${state}: it has moved ${moved} so far${slow ? `, and about ${slow} is left to move` : ''}.`,
    end,
    state === 'paused' && 'The next run goes on from there.',
  ]
    .filter(Boolean)
    .join(' ');
}
