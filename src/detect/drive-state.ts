import { isRangeName } from '../model/range.js';
import type { Reading } from '../model/reading.js';
import { DAY_MS } from '../model/units.js';
import { type Cadence, hasStopped, newCadence, noteRead } from './cadence.js';
import type { IntrinsicHistory } from './intrinsic/detector.js';
import { forgetFile } from './lasting/detector.js';
import { type Lasting, newLasting } from './lasting/state.js';
import type { Ledger } from './ledger.js';
import type { Survey } from './survey/detector.js';
import { newTemporal, type Temporal } from './temporal/detector.js';
import { type Failures, newFailures, noteNewData } from './unreadable.js';

/** What all the detectors know of one drive. */
export interface DriveState {
  host: string | undefined;
  drive: string | undefined;
  readings: number;
  /** The readings so far of the comparison or round in progress. */
  together: Reading[];
  files: Map<string, FileState>;
  lasting: Lasting;
  temporal: Temporal;
  pulses?: Cadence;
  /** Keyed by folder, or by the name of a device's range. */
  surveys: Map<string, Survey>;
}

interface FileState {
  writtenAtMs: number | undefined;
  lastSeen: { timeMs: number; reading: number };
  intrinsic: IntrinsicHistory;
  bufferedReads?: Cadence;
  failures: Failures;
}

/** A file counts as gone once both this much time and this many readings of the drive have passed without it. */
const GONE_AFTER = { ms: 7 * DAY_MS, readings: 2000 };

export function newDriveState({ host, drive }: Reading): DriveState {
  return {
    host,
    drive,
    readings: 0,
    together: [],
    files: new Map(),
    lasting: newLasting(),
    temporal: newTemporal(),
    surveys: new Map(),
  };
}

/** Notes that the file has been read, and returns its state. */
export function noteFile(drive: DriveState, reading: Reading, path: string): FileState {
  const lastSeen = { timeMs: reading.time, reading: drive.readings };
  const file = drive.files.get(path) ?? { writtenAtMs: undefined, lastSeen, intrinsic: [], failures: newFailures() };
  drive.files.set(path, file);
  const writtenAtMs = reading.written_at ?? file.writtenAtMs;
  if ((file.writtenAtMs !== undefined || isRangeName(path)) && writtenAtMs !== file.writtenAtMs) {
    file.intrinsic = [];
    noteNewData(file.failures);
  }
  file.writtenAtMs = writtenAtMs;
  file.lastSeen = lastSeen;
  const now = { timeMs: reading.time, count: drive.lasting.now.count };
  const noted = (cadence = newCadence(now)): Cadence => {
    noteRead(cadence, now);
    return cadence;
  };
  if (reading.mode === 'pulse') drive.pulses = noted(drive.pulses);
  if (reading.mode === 'buffered') file.bufferedReads = noted(file.bufferedReads);
  return file;
}

/**
 * Resolves findings whose kind of reading has stopped. Only pulses show stalls, and only buffered reads show slow
 * extent starts, so without them those findings could never end.
 */
export function endUnwatchedFindings(drive: DriveState, readings: readonly Reading[], ledger: Ledger): void {
  const isOver = (cadence: Cadence | undefined): boolean => !!cadence && hasStopped(cadence, drive.lasting.now);
  const last = readings.at(-1) as Reading;
  if (isOver(drive.pulses)) ledger.resolve(last, 'temporal', undefined, 'no-longer-watched');
  for (const { file = '' } of readings)
    if (isOver(drive.files.get(file)?.bufferedReads)) ledger.resolve(last, 'intrinsic', file, 'no-longer-watched');
}

export function forgetGoneFiles(drive: DriveState, now: Reading, ledger: Ledger): void {
  for (const [path, { lastSeen }] of drive.files) {
    if (now.time - lastSeen.timeMs < GONE_AFTER.ms || drive.readings - lastSeen.reading < GONE_AFTER.readings) continue;
    drive.files.delete(path);
    forgetFile(drive.lasting, path);
    for (const kind of ['permanent', 'intrinsic', 'unreadable'] as const)
      ledger.resolve(now, kind, path, 'no-longer-watched');
  }
}
