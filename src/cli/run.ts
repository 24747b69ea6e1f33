import { resolve } from 'node:path';
import { loadSettings } from '../config/load.js';
import type { Settings } from '../config/settings.js';
import { untilLogged } from '../daemon/log.js';
import { runService } from '../daemon/service.js';
import { commandLine } from '../formats/shell.js';
import { pause } from '../host/clock.js';
import { keepHeapSmall } from '../host/heap.js';
import { InputError } from '../model/errors.js';
import { chooseAll } from '../setup/choose-drives.js';
import { interruption } from './interruption.js';
import { durationOption } from './options.js';
import type { SettingsOptions } from './output.js';
import { warn } from './output.js';

const NOTHING_TO_WATCH =
  'nothing to watch; name a folder, as in "ssdwatch run /srv/data1", give --all, or add [[watch]] to the settings';

export async function run(dirs: string[], options: SettingsOptions & { for?: string; all?: boolean }): Promise<void> {
  const durationMs = options.for === undefined ? Number.POSITIVE_INFINITY : durationOption('--for', options.for);
  keepHeapSmall();
  const found = options.all ? await chooseAll(loadSettings(options.config, dirs), warn) : [];
  const load = (): Settings => {
    const given = loadSettings(options.config, dirs);
    const named = [...given.watch.map(({ dir }) => dir), ...given.devices.map(({ device }) => device)];
    const settings = found.length > 0 ? loadSettings(options.config, [...named, ...found]) : given;
    if (settings.watch.length + settings.devices.length === 0) throw new InputError(NOTHING_TO_WATCH);
    return settings;
  };
  const stop = new AbortController();
  void pause(durationMs, interruption()).then(() => stop.abort());
  const log = await runService(load, stop.signal, durationMs);
  const config = options.config === undefined ? [] : ['--config', resolve(options.config)];
  log.info(`stopped; to see what was found: ${commandLine(['ssdwatch', 'status', ...config])}`);
  if (options.for)
    log.info(
      `to make the report of this run: ${commandLine(['ssdwatch', 'report', '--out', 'report.html', ...config])}`,
    );
  await untilLogged();
}
