import { setFlagsFromString } from 'node:v8';
import { loadSettings } from '../config/load.js';
import type { Settings } from '../config/settings.js';
import { untilLogged } from '../daemon/log.js';
import { runService } from '../daemon/service.js';
import { pause } from '../host/clock.js';
import { InputError } from '../model/errors.js';
import { interruption } from './interruption.js';
import { durationOption } from './options.js';
import type { SettingsOptions } from './output.js';

const NOTHING_TO_WATCH =
  'nothing to watch; name a folder, as in "ssdwatch run /srv/data1", or add [[watch]] to the settings';

export async function run(dirs: string[], options: SettingsOptions & { for?: string }): Promise<void> {
  const durationMs = options.for === undefined ? Number.POSITIVE_INFINITY : durationOption('--for', options.for);
  // By default V8 trades tens of MiB for a speed that a daemon which mostly sleeps has no use for.
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--optimize-for-size');
  const load = (): Settings => {
    const settings = loadSettings(options.config, dirs);
    if (settings.watch.length + settings.devices.length === 0) throw new InputError(NOTHING_TO_WATCH);
    return settings;
  };
  const stop = new AbortController();
  void pause(durationMs, interruption()).then(() => stop.abort());
  const log = await runService(load, stop.signal);
  log.info('stopped; "ssdwatch status" shows what was found');
  await untilLogged();
}
