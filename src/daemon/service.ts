import type { Logger } from 'pino';
import type { Settings } from '../config/settings.js';
import { pause } from '../host/clock.js';
import { connectToServiceManager } from '../host/service-manager.js';
import { messageOf } from '../model/errors.js';
import { MINUTE_MS } from '../model/units.js';
import { runDaemon } from './daemon.js';
import { createLogger } from './log.js';

/** New settings replace the old ones to fall back on only once they have run for this long. */
const PROVEN_AFTER_MS = MINUTE_MS;

/**
 * Runs the daemon until `stop` aborts, and starts it afresh with new settings on SIGHUP.
 * Settings that do not load, or with which it cannot start, are refused and the old ones stay.
 */
export async function runService(load: () => Settings, stop: AbortSignal): Promise<Logger> {
  let settings = load();
  let lastGood: Settings | undefined;
  let current = new AbortController();
  let onRefusal: ((cause: string) => void) | undefined;
  let refusal: string | undefined;
  const log = await createLogger();
  const notify = connectToServiceManager();
  stop.addEventListener('abort', () => {
    notify('STOPPING=1');
    current.abort();
  });
  process.on('SIGHUP', () => {
    try {
      [lastGood, settings, refusal] = [lastGood ?? settings, load(), undefined];
      log.info('reloading the settings');
      current.abort();
    } catch (error) {
      onRefusal?.(messageOf(error));
    }
  });
  while (!stop.aborted) {
    current = new AbortController();
    try {
      await runDaemon(settings, log, current.signal, (problems) => {
        onRefusal = (cause): void => problems.set('the new settings', `were refused, and the old ones stay: ${cause}`);
        if (refusal) onRefusal(refusal);
        notify('READY=1');
        void pause(PROVEN_AFTER_MS, current.signal).then((hasLasted) => {
          if (hasLasted) lastGood = undefined;
        });
      });
    } catch (error) {
      if (!lastGood) throw error;
      [settings, lastGood, refusal] = [lastGood, undefined, messageOf(error)];
    }
  }
  return log;
}
