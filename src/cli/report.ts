import { hostname } from 'node:os';
import { basename } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { loadSettings } from '../config/load.js';
import { Detectors } from '../detect/detectors.js';
import { withRatiosToYoung } from '../detect/young-data.js';
import { printable } from '../formats/text.js';
import { takeInventory } from '../host/inventory.js';
import { InputError } from '../model/errors.js';
import type { Reading } from '../model/reading.js';
import { storedStatus } from '../outputs/status.js';
import { groupBy } from '../stats/curves.js';
import { databasePath, Store } from '../store/store.js';
import { characterize } from '../web/report/characterize.js';
import { nameOf, reportHtml, verdictWord } from '../web/report/document.js';
import { reportToJson } from '../web/report/json.js';
import { readSeries } from './analyze.js';
import { checkOutFile, writeOutFile } from './out-file.js';
import { printResult, type SettingsOptions } from './output.js';

interface Source {
  store: Store;
  detectors: Detectors;
  origin: string;
}

export async function report(options: SettingsOptions & { series?: string; out?: string }): Promise<void> {
  const { series, out, json } = options;
  if (out === undefined && !json) throw new InputError('say where to write the report, as in --out report.html');
  // Otherwise the heap grows to four times what is live before it is collected.
  setFlagsFromString('--optimize-for-size');
  const stateDir = series === undefined ? loadSettings(options.config).state_dir : '';
  checkOutFile(out, [series ?? databasePath(stateDir)]);
  const { store, detectors, origin } = series === undefined ? fromStore(stateDir) : await fromSeries(series);
  const records = storedStatus(store, false).drives;
  const drives = store.history.subjects().map((subject) => {
    const record = records.find(({ host, drive }) => host === subject.host && drive === subject.drive);
    return characterize(store, subject, { kindsJudged: detectors.kindsJudged(subject), record });
  });
  store.close();
  // This host says nothing about drives that were measured elsewhere.
  const inventory = drives.some(({ host }) => host === hostname()) ? await takeInventory() : null;
  if (out !== undefined) writeOutFile(out, reportHtml(drives, origin, inventory));
  printResult(json ? reportToJson(drives, inventory) : {}, options, () =>
    [...drives.map((drive) => `${nameOf(drive)}: ${verdictWord(drive).toLowerCase()}`), `Wrote ${out}.`].map(printable),
  );
}

function fromStore(stateDir: string): Source {
  const store = Store.forReading(stateDir);
  if (!store?.readings.lastId()) {
    throw new InputError(
      `nothing is stored in ${stateDir} yet; start the monitor with "ssdwatch run DIR", or give --series`,
    );
  }
  const checkpoint = store.checkpoint();
  const detectors = new Detectors(checkpoint?.state);
  for (const page of store.readings.pagesAfter(checkpoint?.readingId ?? 0)) {
    for (const { reading } of page) detectors.observe(reading);
  }
  detectors.conclude();
  return { store, detectors, origin: 'the stored history' };
}

function fillInRatios(readings: readonly Reading[]): void {
  const paired = readings.filter(({ mode }) => mode === 'paired');
  for (const comparison of groupBy(
    paired,
    ({ host, drive, round, time }) => `${host}\0${drive}\0${round ?? time}`,
  ).values()) {
    const filled = withRatiosToYoung(comparison);
    for (const [at, reading] of comparison.entries()) reading.latency_ratio ??= filled[at]?.latency_ratio;
  }
}

/** A series is stored as the daemon would have stored it, so that both kinds of report are made one way. */
async function fromSeries(path: string): Promise<Source> {
  const readings = await readSeries(path);
  fillInRatios(readings);
  const [store, detectors] = [Store.temporary(), new Detectors()];
  store.transaction(() => {
    for (const reading of readings) {
      reading.baseline_mb_per_s ??= detectors.baselineFor(reading);
      store.readings.add(reading);
      detectors.observe(reading);
    }
  });
  detectors.conclude();
  const { findings, episodes } = detectors.takeNews();
  store.findings.save(findings, episodes, Date.now());
  return { store, detectors, origin: path === '-' ? 'a series' : basename(path) };
}
