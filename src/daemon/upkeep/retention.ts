import type { Settings } from '../../config/settings.js';
import { pause } from '../../host/clock.js';
import { messageOf } from '../../model/errors.js';
import { DAY_MS, formatBytes, HOUR_MS, MIB, MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { influxCursorNote } from '../../outputs/influx/follower.js';
import type { Store } from '../../store/store.js';
import type { Context } from '../dependencies.js';

type Rules = Pick<Settings, 'influxdb' | 'history'>;

const ROLL_UP_AFTER_MS = 30 * DAY_MS;
/** The latest readings stay whatever their times say, so that a clock which jumps ahead costs no detail. */
const ALWAYS_KEPT_READINGS = 100_000;
/** One step is short enough not to delay a pulse. */
const STEP = { readings: 5000, worthHurrying: 1000, pauseMs: SECOND_MS / 4 };
/** Less than this is soon filled again by new readings. */
const WORTH_GIVING_BACK = { share: 0.25, bytes: 16 * MIB };
const TOPIC = 'thinning old readings';

/** Takes one step of each rule over the old readings that InfluxDB, if there is one, already has. True if more may be due. */
export function retentionStep(store: Store, { influxdb, history }: Rules, nowMs: number): boolean {
  const sentId = influxdb && (store.note<{ reading: number }>(influxCursorNote(influxdb))?.reading ?? 0);
  const limitId = Math.min(store.readings.lastId() - ALWAYS_KEPT_READINGS, sentId ?? Number.POSITIVE_INFINITY);
  const step = (note: string, afterMs: number, apply: (range: { from: number; to: number }) => void): boolean => {
    const from = store.note<number>(note) ?? 0;
    const { to, count } = store.readings.oldAfter(from, { limitId, count: STEP.readings, nowMs, afterMs });
    if (count === 0) return false;
    store.transaction(() => {
      apply({ from, to });
      store.setNote(note, to);
    });
    return count >= STEP.worthHurrying;
  };
  return [
    step('rolled up to', ROLL_UP_AFTER_MS, (range) => store.rollups.rollUp(range)),
    history.thin_after !== 'never' && step('thinned to', history.thin_after, (range) => store.thin(range)),
  ].includes(true);
}

export async function keepRetention({ store, settings, problems, paceMs, log, signal }: Context): Promise<void> {
  for (let waitMs = Math.min(MINUTE_MS, paceMs); await pause(waitMs, signal); ) {
    try {
      waitMs = HOUR_MS;
      if (retentionStep(store, settings, Date.now())) waitMs = STEP.pauseMs;
      else {
        const { freeBytes, totalBytes } = store.space();
        if (freeBytes > Math.max(WORTH_GIVING_BACK.bytes, WORTH_GIVING_BACK.share * totalBytes)) {
          log.info(`compacting the database, to give back ${formatBytes(freeBytes)}`);
          await store.compact(signal);
        }
      }
      problems.clear(TOPIC);
    } catch (error) {
      if (!signal.aborted) problems.set(TOPIC, messageOf(error));
    }
  }
}
