import { hostname } from 'node:os';
import { basename } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { loadSettings } from '../config/load.js';
import { Detectors } from '../detect/detectors.js';
import { withRatiosToYoung } from '../detect/ratios.js';
import { printable } from '../formats/text.js';
import { takeInventory } from '../host/inventory.js';
import { InputError } from '../model/errors.js';
import type { Reading } from '../model/reading.js';
import { storedStatus } from '../outputs/status.js';
import { databasePath, Store } from '../store/store.js';
import { characterize } from '../web/report/characterize.js';
import { nameOf, reportHtml, verdictWord } from '../web/report/document.js';
import { reportToJson } from '../web/report/json.js';
import { readSeries } from './analyze.js';
import { checkNotInStore, checkOutFile, writeOutFile } from './out-file.js';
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
  if (series === undefined) checkNotInStore(out, stateDir);
  const { store, detectors, origin } = series === undefined ? fromStore(stateDir) : await fromSeries(series);
  const records = storedStatus(store, false).drives;
  // The store is one host's, whatever that has been called; a series may hold many.
  const drives = (series === undefined ? store.history.drives() : store.history.subjects()).map((subject) => {
    const record = records.find(({ drive }) => drive === subject.drive);
    const scope = series === undefined ? { drive: subject.drive } : subject;
    return {
      ...subject,
      ...characterize(store, scope, {
        kindsJudged: detectors.kindsJudged(subject),
        record,
        ...detectors.dataOn(subject),
      }),
    };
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
  const detectors = new Detectors(checkpoint?.state, true);
  for (const page of store.readings.pagesAfter(checkpoint?.readingId ?? 0)) {
    for (const { reading } of page) detectors.observe(reading);
  }
  detectors.conclude();
  return { store, detectors, origin: 'the stored history' };
}

/** Gives each comparison its ratios. In time order, a drive's comparison ends when its next begins. */
function* withRatios(readings: Iterable<Reading>): Generator<Reading> {
  const open = new Map<string, Reading[]>();
  const filled = (comparison: Reading[]): Reading[] =>
    withRatiosToYoung(comparison).map((one, at) => ({
      ...one,
      latency_ratio: comparison[at]?.latency_ratio ?? one.latency_ratio,
    }));
  for (const reading of readings) {
    const key = `${reading.host}\0${reading.drive}`;
    const [first] = open.get(key) ?? [];
    const isSame = reading.mode === 'paired' && (first?.round ?? first?.time) === (reading.round ?? reading.time);
    if (first && !isSame && !['pulse', 'passive', 'survey'].includes(reading.mode)) {
      yield* filled(open.get(key) ?? []);
      open.delete(key);
    }
    if (reading.mode === 'paired') open.set(key, [...(open.get(key) ?? []), reading]);
    else yield reading;
  }
  for (const comparison of open.values()) yield* filled(comparison);
}

/** A series is stored as the daemon would have stored it, so that both kinds of report are made one way. */
async function fromSeries(path: string): Promise<Source> {
  const readings = await readSeries(path);
  const [store, detectors] = [Store.temporary(), new Detectors()];
  store.transaction(() => {
    for (const reading of withRatios(readings)) {
      store.readings.add({ ...detectors.figuresFor(reading), ...reading });
      detectors.observe(reading);
    }
  });
  detectors.conclude();
  const { findings, episodes } = detectors.takeNews();
  store.findings.save(findings, episodes, Date.now());
  return { store, detectors, origin: path === '-' ? 'a series' : basename(path) };
}
