import type { Logger } from 'pino';
import type { Settings } from '../config/settings.js';
import type { Problems } from '../outputs/problems.js';
import type { LiveStore } from '../store/live-store.js';
import type { Incidents } from './incidents.js';
import type { SelfCheckState } from './maintenance/monitor-findings.js';
import type { Recorder } from './recorder.js';
import type { Refreshes } from './refreshes.js';

/** What every part of a running daemon is given. */
export interface Context {
  settings: Settings;
  /** `roundMs` is the usual time between rounds. `paceMs` is the shorter of that and the time between comparisons. */
  roundMs: number;
  paceMs: number;
  host: string;
  store: LiveStore;
  incidents: Incidents;
  selfCheck: SelfCheckState;
  recorder: Recorder;
  refreshes: Refreshes;
  problems: Problems;
  log: Logger;
  /** Aborts when the daemon is to stop. */
  signal: AbortSignal;
  /** Asks for the stored status to be brought up to date. */
  publish(): void;
}
