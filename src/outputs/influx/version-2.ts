import { InfluxDB, setLogger } from '@influxdata/influxdb-client';
import { type Connection, LIBRARY_TIMEOUT_MS } from './connection.js';
import type { Point } from './points.js';

// Failures reach the log through the follower, once and without secrets.
setLogger({ error: (): void => undefined, warn: (): void => undefined });

/** Writes to InfluxDB 2.x and 3, and to whatever else accepts their write path. */
export async function write(points: readonly Point[], { settings, secret, agent }: Connection): Promise<void> {
  const client = new InfluxDB({
    url: settings.url,
    token: secret,
    timeout: LIBRARY_TIMEOUT_MS,
    transportOptions: { agent },
  });
  // These options stop the client from flushing or retrying by itself, or `close` could resolve after a failed write.
  const options = {
    batchSize: points.length + 1,
    maxBatchBytes: Number.MAX_SAFE_INTEGER,
    flushInterval: 0,
    maxRetries: 0,
  };
  const api = client.getWriteApi(settings.org ?? '', settings.bucket ?? '', 'ms', options);
  api.writeRecords([...points]);
  await api.close();
}
