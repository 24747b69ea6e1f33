import type { Agent } from 'node:http';
import type { InfluxSettings } from '../../config/output-settings.js';

/** What one write through a client library is given. */
export interface Connection {
  settings: InfluxSettings;
  secret: string | undefined;
  agent: Agent;
  signal: AbortSignal;
}

/**
 * The client libraries' timeout. It is well past the deadline in `client.ts`, which must expire first because only that
 * deadline leaves out time during which the monitor was paused.
 */
export const LIBRARY_TIMEOUT_MS = 60_000;
