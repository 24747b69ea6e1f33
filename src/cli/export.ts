import { once } from 'node:events';
import { loadSettings } from '../config/load.js';
import { readingToJson } from '../formats/reading-json.js';
import { formatSeriesRows, SERIES_HEADER } from '../formats/series-writer.js';
import { Store } from '../store/store.js';
import { type SettingsOptions, warn } from './output.js';

export async function exportHistory(options: SettingsOptions): Promise<void> {
  const { state_dir: stateDir } = loadSettings(options.config);
  const store = Store.forReading(stateDir);
  if (!store) warn(`nothing is stored in ${stateDir} yet`);
  await write(options.json ? '{"readings":[' : SERIES_HEADER);
  let separator = '\n';
  for (const page of store?.readings.pagesAfter(0) ?? []) {
    const readings = page.map(({ reading }) => reading);
    if (options.json)
      await write(separator + readings.map((reading) => JSON.stringify(readingToJson(reading))).join(',\n'));
    else await write(formatSeriesRows(readings));
    separator = ',\n';
  }
  if (options.json) {
    await write('\n],"rollups":[');
    separator = '\n';
    for (const rollup of store?.rollups.all() ?? []) {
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
