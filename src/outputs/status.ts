import type { DriveRecord } from '../model/drive.js';
import { byHarm, type Finding, isCacheStep } from '../model/finding.js';
import type { Health, Snapshot } from '../model/health.js';
import type { RefreshProgress } from '../model/refresh.js';
import type { FileRecord } from '../model/tracked-file.js';
import { noteNamed } from '../store/note.js';
import type { FollowedStore, Store } from '../store/store.js';

export const DRIVE_VERDICTS = ['unreadable', 'slow', 'not-measurable', 'learning', 'healthy'] as const;
export type DriveVerdict = (typeof DRIVE_VERDICTS)[number];

export interface Status {
  drives: (DriveRecord & { verdict: DriveVerdict })[];
  files: FileRecord[];
  findings: Finding[];
  refreshes: RefreshProgress[];
  health: Health;
}

export const SNAPSHOT_NOTE = noteNamed<Snapshot>('snapshot');
const RESOLVED_FINDINGS_SHOWN = 50;
/** If a smaller share of a drive's readings is usable, it is not measurable: the lack of a finding proves nothing. */
export const MIN_USABLE_SHARE = 0.25;

const NEVER_RUN: Snapshot = {
  drives: [],
  files: [],
  health: { running: false, started_at: null, updated_at: null, last_reading_at: null, readings: 0, problems: [] },
};

export function statusOf(
  snapshot: Snapshot,
  store: FollowedStore | undefined,
  refreshes: RefreshProgress[] = [],
): Status {
  const findings = store?.findings.current(RESOLVED_FINDINGS_SHOWN) ?? [];
  const drives = snapshot.drives.map((drive) => ({
    data: null,
    ...drive,
    verdict: verdictOn(drive, snapshot.files, findings),
  }));
  return { drives, files: snapshot.files, findings, refreshes, health: snapshot.health };
}

/** The status as the daemon last stored it. */
export function storedStatus(store: Store | undefined, running: boolean): Status {
  const snapshot = store?.note(SNAPSHOT_NOTE) ?? NEVER_RUN;
  const health = { ...snapshot.health, running, readings: store?.readings.lastId() ?? 0 };
  return statusOf({ ...snapshot, health }, store);
}

/** The verdict that a drive's active findings imply, if any. Monitor findings and SLC cache steps do not count. */
export function verdictOfFindings(findings: readonly Finding[]): DriveVerdict | undefined {
  const active = findings.filter((one) => one.status === 'active' && one.kind !== 'monitor' && !isCacheStep(one));
  if (active.length === 0) return undefined;
  return active.some(({ kind }) => kind === 'unreadable') ? 'unreadable' : 'slow';
}

function verdictOn(drive: DriveRecord, files: readonly FileRecord[], findings: readonly Finding[]): DriveVerdict {
  const found = verdictOfFindings(findings.filter((finding) => finding.drive === drive.drive));
  if (found) return found;
  const isBlind = findings.some(
    (one) =>
      one.kind === 'monitor' && one.status === 'active' && one.drive === drive.drive && one.problem !== 'read-only',
  );
  if (isBlind || drive.watched === false || drive.cache_beneath || drive.survey === 'not-measurable')
    return 'not-measurable';
  const old = files.filter((file) => file.drive === drive.drive && (file.role === 'aging' || file.role === 'user'));
  const isUnmeasured = (file: FileRecord): boolean =>
    !!file.problem && !file.buffered_mb_per_s && !file.direct_mb_per_s && !file.latency_ratio;
  if ((drive.usable_share ?? 1) < MIN_USABLE_SHARE || (old.length > 0 && old.every(isUnmeasured)))
    return 'not-measurable';
  return drive.learning_rounds > 0 || drive.survey === 'learning' ? 'learning' : 'healthy';
}

/** The worst first: by verdict, and then by the worst finding on each. */
export function rankedDrives({ drives, findings }: Status): Status['drives'] {
  const faults = findings.filter((finding) => finding.status === 'active' && !isCacheStep(finding)).sort(byHarm);
  const order = [...new Set(faults.map(({ drive }) => drive))];
  const placeOf = (drive: string): number => (order.includes(drive) ? order.indexOf(drive) : order.length);
  return drives.toSorted(
    (a, b) =>
      DRIVE_VERDICTS.indexOf(a.verdict) - DRIVE_VERDICTS.indexOf(b.verdict) || placeOf(a.drive) - placeOf(b.drive),
  );
}
