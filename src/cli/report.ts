import { copyFileSync } from 'node:fs';
import { basename } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { loadSettings } from '../config/load.js';
import { printable } from '../formats/text.js';
import { InputError } from '../model/errors.js';
import { driveKeyOf } from '../model/reading.js';
import { databasePath, Store } from '../store/store.js';
import { verdictOfComparison } from '../web/report/comparison.js';
import { reportHtml } from '../web/report/document.js';
import { reportToJson } from '../web/report/json.js';
import { type ReportSource, reportOf, sourceOfSeries, sourceOfStore, withOnly } from '../web/report/source.js';
import { nameOf, verdictWord } from '../web/report/wording.js';
import { periodOptions } from './options.js';
import { checkNotInStore, checkOutFile, targetOf, writeOutFile } from './out-file.js';
import { printResult, type SettingsOptions } from './output.js';
import { replaceFile } from './replace-file.js';
import { readSeries } from './series.js';
import { storedSetups, withOwnInventory } from './stored.js';

interface Options extends SettingsOptions {
  series?: string[];
  drive?: string[];
  from?: string;
  to?: string;
  out?: string;
  bundle?: string;
  withNames?: boolean;
}

export async function report(options: Options): Promise<void> {
  const { series, out, bundle, json } = options;
  if (out === undefined && bundle === undefined && !json)
    throw new InputError('say where to write the report, as in --out report.html');
  if (options.withNames && bundle === undefined) throw new InputError('--with-names needs --bundle');
  if (bundle !== undefined && (!/\.(tar\.gz|tgz)$/.test(bundle) || bundle === out))
    throw new InputError('--bundle takes a file of its own, whose name ends in .tar.gz');
  // Otherwise the heap grows to four times what is live before it is collected.
  setFlagsFromString('--optimize-for-size');
  const period = periodOptions(options);
  const stateDir = series ? '' : loadSettings(options.config).state_dir;
  checkOutFile(out, series ?? [databasePath(stateDir)]);
  checkOutFile(bundle, series, '--bundle');
  if (!series) checkNotInStore(out, stateDir);
  const source = narrowed(series ? await fromSeries(series) : await fromStore(stateDir), options.drive);
  const made = reportOf(source, period);
  if (made.drives.length === 0) throw new InputError('there is no reading between --from and --to');
  if (out !== undefined) writeOutFile(out, reportHtml(made));
  if (bundle !== undefined) {
    const { withBundle } = await import('../bundle/bundle.js');
    await withBundle(source, period, !!options.withNames, (archive) =>
      replaceFile(targetOf(bundle), 0o666, ({ path }) => copyFileSync(archive, path)),
    );
  }
  source.store.close();
  printResult(json ? reportToJson(made) : {}, options, () =>
    [
      ...made.drives.map((drive) => `${nameOf(drive)}: ${verdictWord(drive).toLowerCase()}`),
      ...(made.drives.length > 1 ? [verdictOfComparison(made.drives)] : []),
      `Wrote ${[out, bundle].filter((path) => path !== undefined).join(' and ')}.`,
    ].map(printable),
  );
}

async function fromStore(stateDir: string): Promise<ReportSource> {
  const store = Store.forReading(stateDir);
  if (!store?.readings.lastId()) {
    throw new InputError(
      `nothing is stored in ${stateDir} yet; start the monitor with "ssdwatch run DIR", or give --series`,
    );
  }
  return sourceOfStore(store, { setups: await storedSetups(store), origin: 'the stored history', notes: [] });
}

async function fromSeries(paths: readonly string[]): Promise<ReportSource> {
  const { readings, setups, notes } = await readSeries(paths);
  const names = paths.map((path) => (path === '-' ? 'standard input' : basename(path)));
  const source = sourceOfSeries(readings, {
    setups,
    origin: names.length > 3 ? `${names.length} files` : names.join(' and '),
    notes: [],
  });
  // Some notes are made only while the readings are merged.
  return { ...source, notes: [...notes], setups: await withOwnInventory(setups, source.store.history.driveIds()) };
}

/** A drive may be named by its identity, its device or its label. */
function narrowed(source: ReportSource, names: readonly string[] | undefined): ReportSource {
  const isCalled = (name: string, { driveId }: ReportSource['drives'][number]): boolean => {
    const { device, label } = source.setups.get(driveKeyOf(driveId)) ?? {};
    return [driveId.drive, device, device && `/dev/${device}`, label].includes(name);
  };
  const unknown = names?.find((name) => !source.drives.some((drive) => isCalled(name, drive)));
  if (unknown !== undefined)
    throw new InputError(
      `there is no drive ${unknown}; the drives are: ${source.drives.map(({ driveId }) => driveId.drive ?? 'one without a name').join(', ')}`,
    );
  return withOnly(source, (drive) => names?.some((name) => isCalled(name, drive)) ?? true);
}
