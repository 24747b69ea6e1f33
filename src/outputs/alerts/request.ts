import { causeOf } from '../../model/errors.js';
import { DeliveryError } from '../retry.js';

/** Sends JSON and returns the reply's text. No error names the address, which for a webhook is a secret. */
export async function requestJson(
  method: string,
  address: string,
  body: unknown,
  signal: AbortSignal,
): Promise<string> {
  const url = new URL(address);
  const headers = new Headers({ 'Content-Type': 'application/json' });
  if (url.username) {
    const login = `${decodeURIComponent(url.username)}:${decodeURIComponent(url.password)}`;
    headers.set('Authorization', `Basic ${Buffer.from(login).toString('base64')}`);
    url.username = url.password = '';
  }
  // A redirect would turn the request into a GET, which succeeds and delivers nothing.
  const reply = await fetch(url, { method, headers, body: JSON.stringify(body), signal, redirect: 'manual' }).catch(
    (error: Error) => {
      throw new DeliveryError(signal.aborted ? 'no reply in time' : causeOf(error.cause ?? error) || 'no connection');
    },
  );
  const text = await reply.text().catch(() => '');
  if (reply.ok) return text;
  const { status, statusText } = reply;
  // A bare word, such as Slack's channel_is_archived, helps. A longer reply may repeat the address.
  const word = /^\w{1,60}$/.test(text) ? ` (${text})` : '';
  throw new DeliveryError(`HTTP ${status} ${statusText}${word}`, status, reply.headers.get('retry-after') ?? undefined);
}
