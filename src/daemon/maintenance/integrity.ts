import { pause } from '../../host/clock.js';
import { messageOf } from '../../model/errors.js';
import { DAY_MS, SECOND_MS } from '../../model/units.js';
import { partTopic } from '../../outputs/problems.js';
import { runMaintenance } from '../../store/maintenance.js';
import { databasePath } from '../../store/store.js';
import type { Context } from '../context.js';

export const DAMAGE_TOPIC = partTopic('the database');
/** The first check waits so as not to slow start-up, but runs before an active finding of damage could resolve. */
const CHECK = { firstMs: 5 * SECOND_MS, everyMs: 7 * DAY_MS };

/** Checks the whole database in the background, since most of it is never read otherwise. */
export async function keepCheckingIntegrity({ settings, store, problems, log, signal }: Context): Promise<void> {
  const clear = (): void => problems.clear(DAMAGE_TOPIC);
  // The store emits `notice` when it has replaced lost files, so earlier damage was in a file that is no longer in use.
  store.on('notice', clear);
  signal.addEventListener('abort', () => store.off('notice', clear));
  for (let waitMs = CHECK.firstMs; await pause(waitMs, signal); waitMs = CHECK.everyMs) {
    try {
      const damage = await runMaintenance('check', databasePath(settings.state_dir), signal);
      if (damage) problems.set(DAMAGE_TOPIC, damage);
      else clear();
    } catch (error) {
      if (!signal.aborted) log.warn(`the database could not be checked: ${messageOf(error)}`);
    }
  }
}
