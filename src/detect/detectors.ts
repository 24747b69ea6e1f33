import type { Episode, Finding, FindingKind } from '../model/finding.js';
import { isRoundMode, isUsable, type Reading, type RoundMode } from '../model/reading.js';
import { DAY_MS } from '../model/units.js';
import { type IntrinsicHistory, isEnoughReads, observeExtentStarts } from './intrinsic/detector.js';
import {
  baselineFor,
  forgetFile,
  type Lasting,
  newLasting,
  noteRewrite,
  observeRound,
  suspectsOf,
} from './lasting/detector.js';
import { isJudging, roundsUntilJudged } from './lasting/learning.js';
import { Ledger } from './ledger.js';
import { hasComparedPeers, observeAmongPeers, type PeerGroups } from './slow-drive.js';
import { newTemporal, noteRoundReading, observePulse, type Temporal } from './temporal/detector.js';
import { type Failures, newFailures, noteNewData, observeFailures } from './unreadable.js';

/** Raise this whenever the shape or meaning of `DetectorState` changes: stored states are then rebuilt from readings. */
export const DETECTOR_STATE_VERSION = 1;

/** Plain data of bounded size, which can be saved and taken up again. */
export interface DetectorState {
  drives: Map<string, DriveState>;
  peerGroups: PeerGroups;
  openFindings: Map<string, Finding>;
}

interface DriveState {
  readings: number;
  files: Map<string, FileState>;
  lasting: Lasting;
  temporal: Temporal;
}

interface FileState {
  writtenAtMs: number | undefined;
  lastSeen: { timeMs: number; reading: number };
  intrinsic: IntrinsicHistory;
  failures: Failures;
}

/** A file is gone once the drive has been read this often, over this long, without it. */
const GONE_AFTER = { ms: 7 * DAY_MS, readings: 2000 };
const SWEEP_READINGS = 500;

function driveKey(host = '', drive = ''): string {
  return `${host}\0${drive}`;
}

/** Readings in, findings out, with no clock and no I/O. */
export class Detectors {
  readonly state: DetectorState;
  readonly #ledger: Ledger;
  #episodes: Episode[] = [];

  constructor(state: DetectorState = { drives: new Map(), peerGroups: new Map(), openFindings: new Map() }) {
    this.state = state;
    this.#ledger = new Ledger(state.openFindings);
  }

  observe(reading: Reading): void {
    const ledger = this.#ledger;
    const { mode, file: path } = reading;
    if (mode === 'passive' || path === undefined) {
      if (!reading.error) observeAmongPeers(this.state.peerGroups, reading, ledger);
      return;
    }
    const drive = this.#driveFor(reading);
    const file = this.#fileFor(drive, reading, path);
    observeFailures(file.failures, reading, ledger);
    if (++drive.readings % SWEEP_READINGS === 0) this.#forgetGoneFiles(drive, reading);
    if (!isUsable(reading) || mode === 'paired') return;
    if (!isRoundMode(mode)) {
      const episode = observePulse(drive.temporal, reading, ledger);
      if (episode) this.#episodes.push(episode);
      return;
    }
    const isInEpisode = noteRoundReading(drive.temporal, reading.time);
    observeExtentStarts(file.intrinsic, reading, ledger);
    if (isInEpisode) return;
    observeRound(drive.lasting, reading, mode, path, ledger);
    if (mode !== 'direct') return;
    // A drive is not called slow among its peers for what another finding already explains.
    const isExplained = ledger.isActive(reading, 'drive-wide') || ledger.isActive(reading, 'permanent', path);
    if (!isExplained) observeAmongPeers(this.state.peerGroups, reading, ledger);
  }

  /** Resolves a finding whose drive or file is no longer read. It is raised anew if they return and are still slow. */
  abandon({ host, drive, kind, file }: Finding, time: number): void {
    this.#ledger.resolve({ host: host ?? undefined, drive: drive ?? undefined, time }, kind, file);
  }

  /** The findings that have changed, and the episodes that have ended, since the last call. */
  takeNews(): { findings: Finding[]; episodes: Episode[] } {
    return { findings: this.#ledger.takeChanged(), episodes: this.#episodes.splice(0) };
  }

  /** Files worth reading again soon, in the set-ups that have been used since `sinceMs`. */
  suspects(host: string, drive: string, sinceMs: number): { file: string; mode: RoundMode }[] {
    const state = this.state.drives.get(driveKey(host, drive));
    return state ? suspectsOf(state.lasting, sinceMs) : [];
  }

  roundsUntilJudged(host: string, drive: string, nowMs: number, paceMs: number): number {
    return roundsUntilJudged(this.state.drives.get(driveKey(host, drive))?.lasting, nowMs, paceMs);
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
    const hasBaselines = drives.some(({ lasting }) => [...lasting.lanes.values()].some(isJudging));
    const judged: [FindingKind, boolean][] = [
      ['intrinsic', drives.some(({ files }) => [...files.values()].some(({ intrinsic }) => isEnoughReads(intrinsic)))],
      ['temporal', drives.some(({ temporal }) => temporal.finder.judgedPulses > 0)],
      ['permanent', hasBaselines],
      ['drive-wide', hasBaselines],
      ['slow-drive', hasComparedPeers(this.state.peerGroups)],
    ];
    return judged.filter(([, isJudged]) => isJudged).map(([kind]) => kind);
  }

  #driveFor({ host, drive }: Reading): DriveState {
    const key = driveKey(host, drive);
    let state = this.state.drives.get(key);
    if (!state) {
      state = { readings: 0, files: new Map(), lasting: newLasting(), temporal: newTemporal() };
      this.state.drives.set(key, state);
    }
    return state;
  }

  #fileFor(drive: DriveState, reading: Reading, path: string): FileState {
    const lastSeen = { timeMs: reading.time, reading: drive.readings };
    let file = drive.files.get(path);
    if (!file) {
      file = { writtenAtMs: undefined, lastSeen, intrinsic: [], failures: newFailures() };
      drive.files.set(path, file);
    }
    const writtenAtMs = reading.written_at ?? file.writtenAtMs;
    if (file.writtenAtMs !== undefined && writtenAtMs !== file.writtenAtMs) {
      file.intrinsic = [];
      noteNewData(file.failures);
      noteRewrite(drive.lasting, path);
      for (const kind of ['permanent', 'intrinsic'] as const) this.#ledger.resolve(reading, kind, path);
    }
    file.writtenAtMs = writtenAtMs;
    file.lastSeen = lastSeen;
    return file;
  }

  #forgetGoneFiles(drive: DriveState, now: Reading): void {
    for (const [path, { lastSeen }] of drive.files) {
      if (now.time - lastSeen.timeMs < GONE_AFTER.ms || drive.readings - lastSeen.reading < GONE_AFTER.readings)
        continue;
      drive.files.delete(path);
      forgetFile(drive.lasting, path);
      for (const kind of ['permanent', 'intrinsic', 'unreadable'] as const) this.#ledger.resolve(now, kind, path);
    }
  }
}

/** Every finding of a history that is in time order, in the order in which they were raised. */
export function replay(readings: Iterable<Reading>, detectors = new Detectors()): Finding[] {
  for (const reading of readings) detectors.observe(reading);
  return detectors.takeNews().findings;
}
