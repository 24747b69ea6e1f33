import { pause } from '../../host/clock.js';
import { codeOf, messageOf } from '../../model/errors.js';
import { formatBytes, HOUR_MS, MIB, MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { influxCursorNote } from '../../outputs/influx/follower.js';
import { partTopic } from '../../outputs/problems.js';
import type { Space } from '../../store/database.js';
import type { Context } from '../context.js';

const BETWEEN_STEPS_MS = SECOND_MS / 4;
/** The database is compacted only if its free space exceeds both limits. New readings would soon fill any less. */
const WORTH_GIVING_BACK = { share: 0.25, bytes: 16 * MIB };
const TOPIC = partTopic('thinning old readings');

/** Applies the rules of retention in short steps, and compacts the database when that gives back enough. */
export async function keepRetention({ store, settings, problems, paceMs, log, signal }: Context): Promise<void> {
  const { influxdb, history } = settings;
  const rules = {
    cursorNote: influxdb && influxCursorNote(influxdb),
    thinAfterMs: history.thin_after === 'never' ? undefined : history.thin_after,
  };
  const soonMs = Math.min(MINUTE_MS, paceMs);
  for (let waitMs = soonMs; await pause(waitMs, signal); ) {
    try {
      waitMs = HOUR_MS;
      if (await store.writer.ask({ kind: 'retention', rules, nowMs: Date.now() })) waitMs = BETWEEN_STEPS_MS;
      else if (!store.fault) {
        const { freeBytes, totalBytes } = await store.writer.ask<Space>({ kind: 'space' });
        if (freeBytes > Math.max(WORTH_GIVING_BACK.bytes, WORTH_GIVING_BACK.share * totalBytes)) {
          log.info(`compacting the database, to give back ${formatBytes(freeBytes)}`);
          await store.compact(signal);
        }
      }
      problems.clear(TOPIC);
    } catch (error) {
      if (signal.aborted) return;
      const wasFaulty = store.fault !== undefined;
      await store.flush();
      // A fault of the state disk is reported elsewhere, and another command's lock is temporary, so both are only
      // retried.
      if (wasFaulty || store.fault || codeOf(error)?.startsWith('SQLITE_BUSY')) waitMs = soonMs;
      else problems.set(TOPIC, messageOf(error));
    }
  }
}
