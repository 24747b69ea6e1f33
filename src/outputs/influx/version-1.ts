import { InfluxDB } from 'influx';
import { DEFAULT_DATABASE } from '../../config/output-settings.js';
import { messageOf } from '../../model/errors.js';
import { type Connection, LIBRARY_TIMEOUT_MS } from './connection.js';
import type { Point } from './points.js';

/** Writes to InfluxDB 1.x, and creates the database if it is missing and the user may. */
export async function write(points: readonly Point[], { settings, secret, agent, signal }: Connection): Promise<void> {
  const url = new URL(settings.url);
  const isTls = url.protocol === 'https:';
  const database = settings.database ?? DEFAULT_DATABASE;
  const client = new InfluxDB({
    database,
    // The client defaults an undefined user name to `root`. Only null makes it send no credentials.
    username: settings.username ?? (null as never),
    password: secret ?? '',
    hosts: [
      {
        protocol: isTls ? 'https' : 'http',
        host: url.hostname,
        port: Number(url.port) || (isTls ? 443 : 80),
        path: url.pathname.replace(/\/+$/, ''),
        options: { agent, signal, hostname: url.hostname.replace(/^\[|\]$/g, ''), port: url.port || undefined },
      },
    ],
    pool: { maxRetries: 0, requestTimeout: LIBRARY_TIMEOUT_MS },
  });
  // The client's own formatting is the slowest part of sending a backlog, and lets bad names through. It sends a point
  // that has only a measurement verbatim, so the finished lines are passed as that measurement.
  const send = (): Promise<void> =>
    client.writePoints([{ measurement: points.join('\n') }], {
      precision: 'ms',
      retentionPolicy: settings.retention_policy,
    });
  try {
    await send();
  } catch (error) {
    if (!messageOf(error).includes('database not found')) throw error;
    await client.createDatabase(database).catch(() => Promise.reject(error));
    await send();
  }
}
