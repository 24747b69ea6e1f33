import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import type { Agent, IncomingMessage } from 'node:http';
import { DEFAULT_DATABASE, type InfluxSettings } from '../../config/output-settings.js';
import { readSecret } from '../../config/secrets.js';
import { codeOf, messageOf } from '../../model/errors.js';
import { SECOND_MS } from '../../model/units.js';
import { TIMED_OUT, withDeadline } from '../../probe/deadline.js';
import { agentFor } from '../proxy.js';
import { DeliveryError, withoutSecrets } from '../retry.js';
import type { Point } from './points.js';

/** Resolves only once the server has acknowledged every point, and otherwise throws a `DeliveryError`. */
export type Write = (points: readonly Point[], signal: AbortSignal) => Promise<void>;

const TIMEOUT_MS = 30 * SECOND_MS;
const NO_CONTENT = 204;
const RESPONSES = 'http.client.response.finish';

/** Names the server and the database or bucket that points are written to. Each such destination has its own cursor. */
export function destinationOf({ url, bucket, org, database, retention_policy }: InfluxSettings): string {
  const place = bucket ? [org, bucket] : [database ?? DEFAULT_DATABASE, retention_policy];
  return [url.replace(/\/+$/, ''), ...place].filter(Boolean).join(' ');
}

export async function connect(settings: InfluxSettings): Promise<Write> {
  const { write } = await (settings.bucket ? import('./version-2.js') : import('./version-1.js'));
  return async (points, stop) => {
    const secret = settings.bucket
      ? readSecret('influxdb-token', settings.token_file)
      : readSecret('influxdb-password', settings.password_file);
    const done = new AbortController();
    const agent = await agentFor(new URL(settings.url), done.signal, settings.ca_file);
    // The libraries lose the status and headers of some replies, so these are taken from Node itself.
    let reply: IncomingMessage | undefined;
    const onResponse = (message: unknown): void => {
      const { request, response } = message as { request: { agent?: Agent }; response: IncomingMessage };
      if (request.agent === agent) reply = response;
    };
    subscribe(RESPONSES, onResponse);
    try {
      stop.throwIfAborted();
      const { outcome } = withDeadline(TIMEOUT_MS, stop, (signal) =>
        // Not every library ends its request when it is aborted.
        Promise.race([write(points, { settings, secret, agent, signal }), once(signal, 'abort')]),
      );
      if ((await outcome) === TIMED_OUT || stop.aborted) throw new Error('no reply in time');
      // InfluxDB acknowledges with 204. A 200 comes from something else, such as a proxy's login page, which stored
      // nothing.
      if (reply?.statusCode !== NO_CONTENT) throw new Error('that is not how InfluxDB acknowledges a write; check url');
    } catch (error) {
      throw describeFailure(error, reply, secret);
    } finally {
      unsubscribe(RESPONSES, onResponse);
      agent.destroy();
      done.abort();
    }
  };
}

function describeFailure(
  error: unknown,
  reply: IncomingMessage | undefined,
  secret: string | undefined,
): DeliveryError {
  const said = (messageOf(error) || codeOf(error) || '').replace(/^A \d+ .*? error occurred: /, '');
  const brief = withoutSecrets(said, [secret]);
  const status = reply?.statusCode;
  return new DeliveryError(status ? `HTTP ${status}: ${brief}` : brief, status, reply?.headers['retry-after']);
}
