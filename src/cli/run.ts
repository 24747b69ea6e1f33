import { loadSettings } from '../config/load.js';
import { runDaemon } from '../daemon/daemon.js';
import { createLogger } from '../daemon/log.js';
import { parseDurationMs } from '../formats/quantities.js';
import { pause } from '../host/clock.js';
import { InputError } from '../model/errors.js';
import { interruption } from './interruption.js';
import type { SettingsOptions } from './output.js';

export async function run(dirs: string[], options: SettingsOptions & { for?: string }): Promise<void> {
  const durationMs = options.for === undefined ? Number.POSITIVE_INFINITY : parseDurationMs(options.for);
  if (!durationMs) throw new InputError(`--for takes a duration such as 90s, 12h or 14d, not "${options.for}"`);
  const settings = loadSettings(options.config, dirs);
  if (settings.watch.length === 0) {
    throw new InputError(
      'nothing to watch; name a folder, as in "ssdwatch run /srv/data1", or add [[watch]] to the settings',
    );
  }
  const log = await createLogger();
  const stop = new AbortController();
  void pause(durationMs, interruption()).then(() => stop.abort());
  await runDaemon(settings, log, stop.signal);
  log.info('stopped; "ssdwatch status" shows what was found');
}
