import type { Decision } from '../model/decision.js';
import type { Episode, Finding, FindingKind } from '../model/finding.js';
import { isOfData } from '../model/finding.js';
import { isRangeName } from '../model/range.js';
import { hasFlag, isReference, isSlice, isUsable, type Reading } from '../model/reading.js';
import type { DataSummary } from '../model/survey.js';
import { dataOfDrive } from '../model/survey.js';
import { type DriveState, endUnwatchedFindings, forgetGoneFiles, newDriveState, noteFile } from './drive-state.js';
import { isEnoughReads, observeExtentStarts } from './intrinsic/detector.js';
import { acceptSlowdown } from './lasting/accept.js';
import { observeTogether } from './lasting/detector.js';
import {
  baselineFor,
  readingsUntilJudged,
  type Sensitivity,
  type Suspect,
  sensitivityOf,
  suspectsOf,
} from './lasting/outlook.js';
import { hasAgedRanges } from './lasting/report.js';
import { type Entry, Ledger, pathOf } from './ledger.js';
import { hasComparedPeers, moveMember, observeAmongPeers, type PeerGroups } from './slow-drive.js';
import { acceptShare, deviceDataOf, forgetStoppedSurveys, observeSlice } from './survey/detector.js';
import type { SurveyWindow } from './survey/window.js';
import { isCurrent, withSlice } from './survey/window.js';
import { noteRoundReading, observePulse } from './temporal/detector.js';
import { observeFailures } from './unreadable.js';

/** Raise this when the shape or meaning of `DetectorState` changes: stored states are then rebuilt from readings. */
export const DETECTOR_STATE_VERSION = 7;

/** The state of all detectors. It is plain data of bounded size, so it can be saved and restored. */
export interface DetectorState {
  drives: Map<string, DriveState>;
  peerGroups: PeerGroups;
  openFindings: Map<string, Entry>;
  acceptedLosses: Map<string, number>;
  /** How many of the operator's decisions have taken effect. */
  decisions: number;
}

const SWEEP_READINGS = 500;
/** For its first this many readings on a host, a drive is looked up under other host names, to detect a rename. */
const RENAME_READINGS = 50;

function newState(): DetectorState {
  return { drives: new Map(), peerGroups: new Map(), openFindings: new Map(), acceptedLosses: new Map(), decisions: 0 };
}

function driveKey(host = '', drive = ''): string {
  return `${host}\0${drive}`;
}

/**
 * Whether a reading starts a new comparison or round. Where readings have no round number, a round ends when the same
 * file is read again in the same mode.
 */
function beginsAnother(together: readonly Reading[], { round, file, mode }: Reading): boolean {
  return together.some(
    (other) =>
      other.round !== round ||
      (other.mode === 'paired') !== (mode === 'paired') ||
      (other.file === file && other.mode === mode),
  );
}

/** Runs every detector over a stream of readings and produces findings. It uses no clock and does no I/O. */
export class Detectors {
  readonly state: DetectorState;
  readonly #ledger: Ledger;
  readonly #isOneHost: boolean;
  #episodes: Episode[] = [];

  /** `isOneHost` says that all readings come from one machine, whatever it has been called. */
  constructor(state: DetectorState = newState(), isOneHost = false) {
    this.state = state;
    this.#isOneHost = isOneHost;
    this.#ledger = new Ledger(state.openFindings, state.acceptedLosses);
  }

  observe(reading: Reading): void {
    const ledger = this.#ledger;
    const { mode, file: path } = reading;
    if (mode === 'passive' || path === undefined) {
      if (this.#isOneHost) this.#driveFor(reading);
      if (!reading.error) observeAmongPeers(this.state.peerGroups, reading, ledger);
      return;
    }
    const drive = this.#driveFor(reading);
    if (isSlice(reading)) {
      observeSlice(drive.surveys, reading, hasAgedRanges(drive.lasting), ledger);
      drive.lasting.deviceData = deviceDataOf(drive.surveys);
      return;
    }
    if (mode !== 'pulse' && mode !== 'survey' && beginsAnother(drive.together, reading)) this.#judge(drive);
    const file = noteFile(drive, reading, path);
    observeFailures(file.failures, reading, ledger);
    if (++drive.readings % SWEEP_READINGS === 0) forgetGoneFiles(drive, reading, ledger);
    if (!isUsable(reading) || mode === 'survey') return;
    if (mode === 'pulse') {
      const episode = observePulse(drive.temporal, reading, ledger);
      if (episode) this.#episodes.push(episode);
      return;
    }
    // Round readings taken during a stall episode are left out, because the stall hits only the file being read. A
    // comparison interleaves its files, so a stall hits them all alike.
    const isInEpisode = mode !== 'paired' && noteRoundReading(drive.temporal, reading.time);
    // A reading that the monitor itself delayed is no evidence against the drive.
    if (hasFlag(reading, 'held-up')) return;
    if (!isReference(reading)) observeExtentStarts(file.intrinsic, reading, ledger);
    if (isInEpisode) return;
    drive.together.push(reading);
    if (mode !== 'direct' && !isRangeName(path)) return;
    // A drive is not called slow among its peers for what another finding already explains.
    const isExplained =
      ledger.isActive(reading, 'drive-wide') ||
      ledger.isActive(reading, 'permanent', mode === 'direct' ? path : undefined);
    if (!isExplained) observeAmongPeers(this.state.peerGroups, reading, ledger);
  }

  /** Judges the last comparison or round, of one drive or of all, without waiting for the next to begin. */
  conclude(only?: Pick<Reading, 'host' | 'drive'>): void {
    for (const [key, drive] of this.state.drives)
      if (!only || key === driveKey(only.host, only.drive)) this.#judge(drive);
  }

  /**
   * Applies the operator's decisions that are due once reading `seenId` has been seen. `decisions` is the full list,
   * and those already applied are skipped.
   */
  follow(decisions: readonly Decision[], seenId: number): void {
    for (
      let next = decisions[this.state.decisions];
      next && next.afterId <= seenId;
      next = decisions[++this.state.decisions]
    ) {
      if ('forgotten' in next) this.#forget(next.forgotten);
      else this.#accept(next.accepted);
    }
  }

  activeFindings(): Finding[] {
    return this.#ledger.active();
  }

  /** Ends a replay of stored readings: adopts the stored findings, and discards the episodes that the replay found. */
  adopt(stored: readonly Finding[], nowMs: number): void {
    this.#ledger.adopt(stored, nowMs);
    this.#episodes = [];
  }

  /** Resolves a finding whose drive or file is no longer read. It is raised again if later readings are still slow. */
  abandon(finding: Finding, time: number): void {
    const [{ host, drive, kind }, file] = [finding, pathOf(finding)];
    this.#ledger.resolve({ host: host ?? undefined, drive: drive ?? undefined, time }, kind, file, 'no-longer-watched');
  }

  /** The findings that have changed, and the episodes that have ended, since the last call. */
  takeNews(): { findings: Finding[]; episodes: Episode[] } {
    return { findings: this.#ledger.takeChanged(), episodes: this.#episodes.splice(0) };
  }

  /** Files worth reading again soon, of those that have been read since `sinceMs`. */
  suspects(host: string, drive: string, sinceMs: number): Suspect[] {
    const state = this.state.drives.get(driveKey(host, drive));
    return state ? suspectsOf(state.lasting, sinceMs) : [];
  }

  /** How many more readings are needed before files are judged in `mode`, or by default in the mode nearest to that. */
  readingsUntilJudged(host: string, drive: string, mode?: Suspect['mode']): number {
    return readingsUntilJudged(this.state.drives.get(driveKey(host, drive))?.lasting, mode);
  }

  sensitivity(host: string, drive: string): Sensitivity {
    const state = this.state.drives.get(driveKey(host, drive));
    return state ? sensitivityOf(state.lasting) : {};
  }

  surveyOf({ host, drive, file = '' }: Pick<Reading, 'host' | 'drive' | 'file'>): SurveyWindow | undefined {
    return this.state.drives.get(driveKey(host, drive))?.surveys.get(file)?.window;
  }

  /** Combines the latest estimates of a drive's surveys into one summary of its data. */
  dataOn({ host, drive }: { host: string | null; drive: string | null }): {
    data: DataSummary | null;
    isUnproven: boolean;
  } {
    const surveys = [...(this.state.drives.get(driveKey(host ?? '', drive ?? ''))?.surveys ?? [])];
    const estimates = surveys.flatMap(([source, { window }]) =>
      window.estimate ? { source, ...window.estimate } : [],
    );
    return { data: dataOfDrive(estimates), isUnproven: estimates.some(({ isUnproven }) => isUnproven) };
  }

  /**
   * The extra columns that charts need for a reading and that only the detectors know. Call this before passing the
   * reading to `observe`.
   */
  figuresFor(reading: Reading): Partial<Reading> {
    if (!isSlice(reading)) return { baseline_mb_per_s: this.baselineFor(reading) };
    const window = withSlice(this.surveyOf(reading), reading);
    const data = isCurrent(window) ? window.estimate?.data : undefined;
    return { data_bytes: data?.total_bytes, slow_share: data?.slow_share };
  }

  /** The throughput that a reading would have if its file were healthy, once that is known. */
  baselineFor(reading: Reading): number | undefined {
    const state = this.state.drives.get(driveKey(reading.host, reading.drive));
    return state && baselineFor(state.lasting, reading);
  }

  /** The kinds of slowdown for which there has been enough data, so that no finding means no slowdown. */
  kindsJudged(only?: { host: string | null; drive: string | null }): FindingKind[] {
    const onlyKey = only && driveKey(only.host ?? '', only.drive ?? '');
    const drives = [...this.state.drives].flatMap(([key, state]) => (only && key !== onlyKey ? [] : [state]));
    const hasBaselines = drives.some(({ lasting }) => readingsUntilJudged(lasting) === 0);
    const judged: [FindingKind, boolean][] = [
      ['intrinsic', drives.some(({ files }) => [...files.values()].some(({ intrinsic }) => isEnoughReads(intrinsic)))],
      ['temporal', drives.some(({ temporal }) => temporal.finder.judgedPulses > 0)],
      [
        'permanent',
        hasBaselines || drives.some(({ surveys }) => [...surveys.values()].some(({ window }) => window.estimate)),
      ],
      ['drive-wide', hasBaselines],
      ['slow-drive', hasComparedPeers(this.state.peerGroups)],
    ];
    return judged.filter(([, isJudged]) => isJudged).map(([kind]) => kind);
  }

  #accept(finding: Finding): void {
    const drive = [...this.state.drives.values()].find((state) => state.drive === finding.drive);
    if (drive && !isOfData(finding) && (finding.kind === 'permanent' || finding.kind === 'drive-wide'))
      acceptSlowdown(drive.lasting, finding);
    if (drive && finding.kind === 'permanent') {
      acceptShare(drive.surveys, finding);
      drive.lasting.deviceData = deviceDataOf(drive.surveys);
    }
    this.#ledger.accept({ ...finding, host: drive?.host ?? finding.host });
  }

  #forget(drive: string): void {
    for (const [key, state] of this.state.drives)
      if (state.drive === drive && this.state.drives.delete(key)) moveMember(this.state.peerGroups, state);
    this.#ledger.forget(drive);
    this.#episodes = this.#episodes.filter((episode) => episode.drive !== drive);
  }

  #judge(drive: DriveState): void {
    const readings = drive.together.splice(0);
    const last = readings.at(-1);
    if (!last) return;
    if (forgetStoppedSurveys(drive.surveys, last, this.#ledger)) drive.lasting.deviceData = deviceDataOf(drive.surveys);
    observeTogether(drive.lasting, readings, this.#ledger);
    endUnwatchedFindings(drive, readings, this.#ledger);
    this.#ledger.countAgainstInherited(
      last,
      readings.map(({ file }) => file),
    );
  }

  #driveFor(reading: Reading): DriveState {
    const { host, drive } = reading;
    const key = driveKey(host, drive);
    let state = this.state.drives.get(key);
    if (!state || (!this.#isOneHost && state.readings < RENAME_READINGS))
      state = this.#takeFromFormerHost(reading) ?? state;
    state ??= newDriveState(reading);
    this.state.drives.set(key, state);
    return state;
  }

  /**
   * Detects a renamed host, and moves the drive's state to the new name. The same drive must be known under another
   * host name and, unless `isOneHost` is set, the file must have the same write time there.
   */
  #takeFromFormerHost(reading: Reading): DriveState | undefined {
    const { host, drive, file = '', written_at: writtenAtMs } = reading;
    const hasSameData = (other: DriveState): boolean =>
      writtenAtMs !== undefined &&
      other.files.get(file)?.writtenAtMs === writtenAtMs &&
      readingsUntilJudged(other.lasting) === 0 &&
      readingsUntilJudged(this.state.drives.get(driveKey(host, drive))?.lasting) > 1;
    const former = [...this.state.drives.values()].find(
      (other) => other.drive === drive && other.host !== host && (this.#isOneHost || hasSameData(other)),
    );
    if (!former) return undefined;
    this.#judge(former);
    this.state.drives.delete(driveKey(former.host, drive));
    this.#ledger.rename(former, reading);
    moveMember(this.state.peerGroups, former, host ?? '');
    return Object.assign(former, { host });
  }
}

/** Every finding of a history that is in time order, in the order in which they were raised. */
export function replay(readings: Iterable<Reading>, detectors = new Detectors()): Finding[] {
  for (const reading of readings) detectors.observe(reading);
  detectors.conclude();
  return detectors.takeNews().findings;
}
