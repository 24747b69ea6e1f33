import { request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { causeOf, codeOf } from '../model/errors.js';
import { MIB, SECOND_MS } from '../model/units.js';
import { TIMED_OUT, withDeadline } from '../probe/deadline.js';
import { agentFor } from './proxy.js';
import { DeliveryError, withoutSecrets } from './retry.js';

export interface HttpRequest {
  method: 'GET' | 'POST' | 'DELETE';
  url: string;
  /** Text goes as it is, and anything else as JSON. */
  body?: string | object;
  headers?: Record<string, string>;
  /** Strings to hide if an error reply repeats them. The secret parts of the URL are always hidden. */
  secrets?: string[];
  /** A 2xx reply whose body matches this counts as a failure. */
  failsIfReplyHas?: RegExp;
  /** Called with the time in the reply's `Date` header, which is rounded down to the second, whatever the status. */
  onServerTime?(timeMs: number): void;
}

const TIMEOUT_MS = 30 * SECOND_MS;
/** Room for all the silences of a large Alertmanager. */
const MAX_REPLY_BYTES = 16 * MIB;

export async function inTime<T>(stop: AbortSignal, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const outcome = await withDeadline(TIMEOUT_MS, stop, work).outcome;
  if (outcome === TIMED_OUT) throw new DeliveryError('no reply in time');
  return outcome;
}

/**
 * Returns the text of a 2xx reply. A redirect is a failure: following it would make a GET, which succeeds and delivers
 * nothing. No error names the path, which for a webhook is a secret.
 */
export async function request(
  { method, url, body, headers, secrets = [], failsIfReplyHas, onServerTime }: HttpRequest,
  signal: AbortSignal,
): Promise<string> {
  const address = new URL(url);
  const agent = await agentFor(address, signal);
  const type = typeof body === 'string' ? 'text/plain; charset=utf-8' : 'application/json';
  const options = {
    method,
    agent,
    signal,
    headers: { 'User-Agent': 'ssdwatch', ...(body !== undefined && { 'Content-Type': type }), ...headers },
  };
  return new Promise<string>((resolve, reject) => {
    const fail = (error: unknown): void =>
      reject(
        new DeliveryError(signal.aborted ? 'no reply in time' : causeOf(error) || codeOf(error) || 'no connection'),
      );
    const sent = (address.protocol === 'https:' ? tlsRequest : plainRequest)(address, options, (reply) => {
      const serverMs = Date.parse(reply.headers.date ?? '');
      if (Number.isFinite(serverMs)) onServerTime?.(serverMs);
      let text = '';
      reply.setEncoding('utf8').on('data', (chunk: string) => {
        text += chunk;
        if (text.length > MAX_REPLY_BYTES) reply.destroy();
      });
      // The status has already arrived, so an error in reading the body does not change the outcome.
      reply.on('error', () => undefined);
      reply.on('close', () => {
        const { statusCode: status = 0, statusMessage } = reply;
        if (status >= 200 && status < 300 && !failsIfReplyHas?.test(text)) return resolve(text);
        const said = withoutSecrets(text, [...secrets, ...secretsIn(address)]);
        const message = `HTTP ${status} ${statusMessage}${said && `: ${said}`}`;
        reject(new DeliveryError(message, status, reply.headers['retry-after']));
      });
    });
    sent.on('error', fail).end(typeof body === 'object' ? JSON.stringify(body) : body);
  }).finally(() => agent.destroy());
}

/**
 * The parts of a URL to hide in error messages. Short words such as `api` or `hooks` stay, to keep replies readable.
 */
function secretsIn({ pathname, searchParams, password }: URL): string[] {
  const parts = [...pathname.split('/'), ...searchParams.values()].filter((part) => /.{12}|(?=.*\d).{6}/.test(part));
  return [pathname.length > 1 ? pathname : '', password, ...parts].flatMap((part) => [part, encodeURIComponent(part)]);
}
