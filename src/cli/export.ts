import { once } from 'node:events';
import { loadSettings } from '../config/load.js';
import { readingToJson } from '../formats/reading-json.js';
import { eachSetupOnce, formatSeriesRows, SERIES_HEADER } from '../formats/series-writer.js';
import { Store } from '../store/store.js';
import { periodOptions } from './options.js';
import { type SettingsOptions, warn } from './output.js';
import { assertDriveIsStored, storedSetups } from './stored.js';

export async function exportHistory(
  options: SettingsOptions & { from?: string; to?: string; drive?: string },
): Promise<void> {
  const filter = { drive: options.drive, ...periodOptions(options) };
  const { state_dir: stateDir } = loadSettings(options.config);
  const store = Store.forReading(stateDir);
  if (!store) warn(`nothing is stored in ${stateDir} yet`);
  else if (options.drive !== undefined) assertDriveIsStored(store, options.drive);
  await write(options.json ? '{"readings":[' : SERIES_HEADER);
  const takeSetup = eachSetupOnce(store && !options.json ? await storedSetups(store) : new Map());
  let separator = '\n';
  for (const page of store?.readings.pagesMatching(filter) ?? []) {
    const readings = page.map(({ reading }) => reading);
    if (options.json)
      await write(separator + readings.map((reading) => JSON.stringify(readingToJson(reading))).join(',\n'));
    else await write(formatSeriesRows(readings, takeSetup));
    separator = ',\n';
  }
  if (options.json) {
    await write('\n],"rollups":[');
    separator = '\n';
    for (const rollup of store?.rollups.matching(filter) ?? []) {
      await write(separator + JSON.stringify(rollup));
      separator = ',\n';
    }
    await write('\n]}\n');
  }
  store?.close();
}

async function write(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, 'drain');
}
