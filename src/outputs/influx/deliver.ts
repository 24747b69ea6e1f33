import { DeliveryError } from '../retry.js';
import type { Point } from './points.js';

export interface Channel {
  write(points: readonly Point[]): Promise<void>;
  /** A point that any working server accepts. */
  goodPoint(): Point;
  onRejected(count: number, cause: string): void;
}

const TOO_LARGE = 413;
const BAD_DATA = [400, 422];
/** InfluxDB's word that it stored all but this many points, such as those past its retention. */
const PARTIAL_WRITE = /partial write(?!.*unable to parse).*dropped=([1-9]\d*)/;

/** Resolves once every point is stored or has been refused for good. Anything that may pass is thrown. */
export async function deliver(points: readonly Point[], channel: Channel): Promise<void> {
  try {
    await channel.write(points);
  } catch (error) {
    if (!(error instanceof DeliveryError) || ![TOO_LARGE, ...BAD_DATA].includes(error.status ?? 0)) throw error;
    const dropped = PARTIAL_WRITE.exec(error.message)?.[1];
    if (points.length > 1 && !dropped) {
      const half = points.length >> 1;
      await deliver(points.slice(0, half), channel);
      await deliver(points.slice(half), channel);
      return;
    }
    // A server or proxy that refuses everything is at fault itself, and the data must wait for it.
    await channel.write([channel.goodPoint()]);
    channel.onRejected(Number(dropped ?? 1), error.message);
  }
}
