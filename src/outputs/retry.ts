import { HOUR_MS, MINUTE_MS, SECOND_MS } from '../model/units.js';

const BACKOFF = { firstMs: SECOND_MS, longestMs: MINUTE_MS / 2 };

/** A request that a server did not accept. */
export class DeliveryError extends Error {
  readonly status: number | undefined;
  readonly retryAfter: string | undefined;

  constructor(message: string, status?: number, retryAfter?: string) {
    super(message);
    this.status = status;
    this.retryAfter = retryAfter;
  }
}

/** Exponential, with jitter so that a fleet does not return all at once, and never sooner than the server asked. */
export function retryDelayMs(failures: number, error: unknown): number {
  const backoffMs = Math.min(BACKOFF.longestMs, BACKOFF.firstMs * 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
  const asked = error instanceof DeliveryError ? (error.retryAfter ?? '') : '';
  const askedMs = /^\d+$/.test(asked) ? Number(asked) * SECOND_MS : Date.parse(asked) - Date.now();
  return Math.max(backoffMs, Math.min(askedMs || 0, HOUR_MS));
}

/**
 * Turns a server's reply into one short line with the secrets masked. A long reply keeps its end as well as its start,
 * because InfluxDB counts the dropped points there.
 */
export function withoutSecrets(reply: string, secrets: readonly (string | undefined)[]): string {
  let text = reply;
  for (const secret of secrets) if (secret) text = text.replaceAll(secret, '***');
  const line = text.replace(/[\s\p{Cc}]+/gu, ' ').trim();
  return line.length > 300 ? `${line.slice(0, 200)} … ${line.slice(-80)}` : line;
}
