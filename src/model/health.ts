import type { DriveRecord } from './drive.js';
import type { FileRecord } from './tracked-file.js';
import { formatDuration, toMinute } from './units.js';

/** The monitor's own health. */
export interface Health {
  running: boolean;
  started_at: string | null;
  /** When the daemon last wrote these figures. */
  updated_at: string | null;
  last_reading_at: string | null;
  /** Readings ever stored. */
  readings: number;
  /** Set for a run with `--for`. */
  run?: { started_at: string; ends_at: string };
  /** Whatever keeps it from measuring, storing or delivering, one sentence each. */
  problems: string[];
  /** Stored readings that InfluxDB has not acknowledged, and points that it refused for good. */
  influxdb?: { backlog_readings: number; rejected_points: number };
  /** Messages that each alert destination has yet to accept, and those that it refused for good. */
  alerts?: { id: string; destination: string; pending_messages: number; set_aside_messages?: number }[];
}

/** The daemon's view of the host, which it stores for `status` to read. */
export interface Snapshot {
  drives: DriveRecord[];
  files: FileRecord[];
  health: Health;
}

export function describeRun({ started_at, ends_at }: NonNullable<Health['run']>, nowMs: number): string {
  const totalMs = Date.parse(ends_at) - Date.parse(started_at);
  const doneMs = Math.min(totalMs, Math.max(0, nowMs - Date.parse(started_at)));
  const share = `${Math.floor((100 * doneMs) / totalMs)}%`;
  return `This run is ${share} done, after ${formatDuration(doneMs)} of ${formatDuration(totalMs)}. It ends ${toMinute(ends_at)}.`;
}
