import { DeliveryError } from '../retry.js';
import { type Point, timeMsOf } from './points.js';

export interface Delivery {
  /** How many points the server refused permanently. */
  rejected: number;
  cause: string;
}

const TOO_LARGE = 413;
const BAD_DATA = [400, 422];
/**
 * Patterns in the errors of InfluxDB 1, 2 and 3. `expired` and `malformed` mean that a point is at fault. `serverLimit`
 * means that the server is, although the HTTP status blames the data.
 */
const REASONS = {
  expired: /(beyond|outside( of)?( the)?) retention/i,
  malformed: /unable to parse|parsing failed|type conflict|invalid (column type|field|tag)|max key length/i,
  serverLimit: /max-(series|values)|limit|cardinality|quota|too many|would exceed/i,
};
/**
 * Matches InfluxDB's reply that it stored all but some points, and captures their number. That number leaves out
 * unparsable lines, so a reply that mentions any does not match.
 */
const PARTIAL_WRITE = /partial write(?!.*unable to parse).*dropped=([1-9]\d*)/;
/** With more refusals than this for no known reason, the server is at fault and not the points. */
const MAX_UNEXPLAINED = 3;

/** Resolves once every point is stored, or was refused for a fault of its own. Any fault of the server is thrown. */
export async function deliver(
  all: readonly Point[],
  write: (points: readonly Point[]) => Promise<void>,
): Promise<Delivery> {
  const delivery = { rejected: 0, cause: '' };
  const unexplained: DeliveryError[] = [];
  let expiredUpToMs = Number.NEGATIVE_INFINITY;

  const send = async (points: readonly Point[]): Promise<void> => {
    const error = await write(points).catch((thrown: unknown) => thrown);
    if (error === undefined) return;
    if (!(error instanceof DeliveryError) || ![TOO_LARGE, ...BAD_DATA].includes(error.status ?? 0)) throw error;
    // A parse error is checked first, because it quotes the line, in which a file name could match the other patterns.
    const isMalformed = REASONS.malformed.test(error.message);
    if (error.status !== TOO_LARGE && !isMalformed && REASONS.serverLimit.test(error.message)) throw error;
    const isExpired = !isMalformed && REASONS.expired.test(error.message);
    const dropped = (isMalformed || isExpired) && PARTIAL_WRITE.exec(error.message)?.[1];
    if (points.length > 1 && !dropped) return split(points);
    if (!isMalformed && !isExpired && unexplained.push(error) > MAX_UNEXPLAINED) throw error;
    if (isExpired && points.length === 1) expiredUpToMs = Math.max(expiredUpToMs, timeMsOf(points[0] ?? ''));
    Object.assign(delivery, { rejected: delivery.rejected + Number(dropped || 1), cause: error.message });
  };

  /**
   * Sends a refused batch in halves, the newer first: once a point has expired, all older ones can be dropped unsent.
   */
  const split = async (points: readonly Point[]): Promise<void> => {
    const newestFirst = points.toSorted((a, b) => timeMsOf(b) - timeMsOf(a));
    for (const half of [newestFirst.splice(0, points.length >> 1), newestFirst]) {
      const live = half.filter((point) => timeMsOf(point) > expiredUpToMs);
      delivery.rejected += half.length - live.length;
      if (live.length > 0) await send(live);
    }
  };

  await send(all);
  // A refusal with no reason is the point's fault only if most of the others were taken.
  if (unexplained.length > 0 && 2 * delivery.rejected >= all.length) throw unexplained[0];
  return delivery;
}
