import type { Agent } from 'node:http';
import type { InfluxSettings } from '../../config/output-settings.js';

/** What one write through a client library is given. */
export interface Connection {
  settings: InfluxSettings;
  secret: string | undefined;
  agent: Agent;
  signal: AbortSignal;
}
