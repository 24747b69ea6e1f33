import type { Agent } from 'node:http';
import type { InfluxSettings } from '../../config/output-settings.js';

/** What one write through a client library is given. */
export interface Connection {
  settings: InfluxSettings;
  secret: string | undefined;
  agent: Agent;
  signal: AbortSignal;
}

/** Well past the deadline in `client.ts`, which must end a request first since only it allows for a pause of the monitor. */
export const LIBRARY_TIMEOUT_MS = 60_000;
