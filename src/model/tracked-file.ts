/** docs/readings.md says how each is written and read. */
type FileRole = 'aging' | 'resting' | 'fragmented' | 'control' | 'reference' | 'pulse' | 'user';

export interface TrackedFile {
  file: string;
  role: FileRole;
  /** Read only once a day, because some firmware rewrites data that is read often. */
  daily?: boolean;
}

/** The `role` column of a file's readings. */
export function readingRoleOf({ role }: TrackedFile): string | undefined {
  if (role === 'pulse') return undefined;
  return role === 'user' ? 'tracked' : role === 'control' || role === 'reference' ? 'reference' : 'aging';
}

export interface Layout {
  extents: number;
  d_span_bytes: number;
  layout_score: number;
}

/** What the daemon last knew about a file. */
export interface FileRecord extends TrackedFile, Partial<Layout> {
  drive: string;
  size_bytes?: number;
  written_at?: string;
  read_at?: string;
  buffered_mb_per_s?: number;
  direct_mb_per_s?: number;
  compared_at?: string;
  /** How many comparisons the file has been in. For the resting file, this selects the part to read next. */
  comparisons?: number;
  /** How many times as long as young data it took, in the latest comparison. */
  latency_ratio?: number;
  /** Why the file was not measured in full. */
  problem?: string;
}
