import type { InfluxSettings } from '../../config/output-settings.js';
import { pause } from '../../host/clock.js';
import { messageOf } from '../../model/errors.js';
import { HOUR_MS, MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { influxCursorNote } from '../../outputs/influx/follower.js';
import type { Store } from '../../store/store.js';
import type { Context } from '../dependencies.js';

const WORTH_HURRYING_READINGS = 1000;
const TOPIC = 'rolling up old readings';
const NOTE = 'rolled up to';

/** Rolls up one step of the old readings that InfluxDB, if there is one, already has. True if more may be due. */
export function rollUpStep(store: Store, influx: InfluxSettings | undefined, nowMs: number): boolean {
  const lastId = store.readings.lastId();
  const limitId = influx ? (store.note<{ reading: number }>(influxCursorNote(influx))?.reading ?? 0) : lastId;
  const fromId = store.note<number>(NOTE) ?? 0;
  const toId = store.rollups.step(fromId, limitId, lastId, nowMs);
  if (toId > fromId) store.setNote(NOTE, toId);
  return toId - fromId >= WORTH_HURRYING_READINGS;
}

export async function keepRollingUp({ store, settings, problems, signal }: Context): Promise<void> {
  for (let waitMs = MINUTE_MS; await pause(waitMs, signal); ) {
    try {
      waitMs = rollUpStep(store, settings.influxdb, Date.now()) ? SECOND_MS : HOUR_MS;
      problems.clear(TOPIC);
    } catch (error) {
      waitMs = MINUTE_MS;
      problems.set(TOPIC, messageOf(error));
    }
  }
}
