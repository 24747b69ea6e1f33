import type { Logger } from 'pino';
import type { Settings } from '../config/settings.js';
import { pause } from '../host/clock.js';
import { connectToServiceManager } from '../host/service-manager.js';
import { messageOf } from '../model/errors.js';
import { describeRun } from '../model/health.js';
import { formatTime, MINUTE_MS, SECOND_MS } from '../model/units.js';
import type { Problems } from '../outputs/problems.js';
import { partTopic } from '../outputs/problems.js';
import { runDaemon } from './daemon.js';
import { createLogger, untilLogged } from './log.js';
import { ReloadRequests } from './reload-requests.js';
import { keepScratchInMemory } from './scratch-folder.js';
import { DaemonState } from './state.js';
import type { WatchSet } from './watch-set.js';

/** The previous settings are kept as a fallback until the new ones have run for this long. */
const PROVEN_AFTER_MS = MINUTE_MS;
const REFUSAL_TOPIC = partTopic('the new settings');
/** A run with a fixed duration logs its progress about this many times. */
const PROGRESS_LINES = 20;

/**
 * Runs the daemon until `stop` aborts, and takes up new settings on SIGHUP.
 * Settings that do not load, or with which it cannot start, are refused and the old ones stay.
 * Only a daemon that is ready is reloaded, and a stop drops the reloads that wait.
 */
export async function runService(load: () => Settings, stop: AbortSignal, durationMs: number): Promise<Logger> {
  const requests = new ReloadRequests();
  // The handler is installed first and never removed, because a SIGHUP with no handler ends the process.
  process.on('SIGHUP', () => requests.add());
  let settings = load();
  let lastGood: Settings | undefined;
  let refusal: string | undefined;
  await keepScratchInMemory();
  const log = await createLogger();
  const state = new DaemonState(log);
  if (Number.isFinite(durationMs)) void followRun(state, durationMs, log, stop);
  // Node reports unhandled promise rejections through this event too.
  process.on('uncaughtException', (error) => state.incidents.internalError(error));
  const notify = connectToServiceManager();
  stop.addEventListener('abort', () => notify('STOPPING=1'));
  while (!stop.aborted) {
    const current = new AbortController();
    const end = (): void => current.abort();
    stop.addEventListener('abort', end, { signal: current.signal });
    const onReady = (problems: Problems, watches: WatchSet): void => {
      const refuse = (cause: string): void =>
        problems.set(REFUSAL_TOPIC, `were refused, and the old ones stay: ${cause}`);
      const reload = (): void => {
        try {
          const [former, next] = [settings, load()];
          [settings, refusal] = [next, undefined];
          if (watches.tryChange(next)) {
            log.info('reloading the settings of the watches that have changed; the others go on');
            problems.clear(REFUSAL_TOPIC);
            return;
          }
          lastGood ??= former;
          log.info('reloading the settings');
          end();
        } catch (error) {
          refuse(messageOf(error));
        }
      };
      if (refusal) refuse(refusal);
      notify('READY=1');
      requests.serveWith(reload, current.signal);
      void pause(PROVEN_AFTER_MS, current.signal).then((hasLasted) => {
        if (hasLasted) lastGood = undefined;
      });
    };
    const started = settings;
    try {
      await runDaemon(started, state, log, current.signal, onReady);
    } catch (error) {
      // If newer settings were loaded while these were failing, they are tried before any fallback.
      if (settings !== started) continue;
      if (!lastGood) {
        await state.close();
        await untilLogged();
        throw error;
      }
      [settings, lastGood, refusal] = [lastGood, undefined, messageOf(error)];
    } finally {
      end();
    }
  }
  await state.close();
  return log;
}

async function followRun(state: DaemonState, durationMs: number, log: Logger, stop: AbortSignal): Promise<void> {
  const run = { started_at: formatTime(Date.now()), ends_at: formatTime(Date.now() + durationMs) };
  state.run = run;
  do log.info(describeRun(run, Date.now()));
  while (await pause(Math.max(10 * SECOND_MS, durationMs / PROGRESS_LINES), stop));
}
