import { appendFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import { eachSetupOnce, formatSeriesRows, SERIES_HEADER } from '../formats/series-writer.js';
import { printable } from '../formats/text.js';
import { identifyDisk } from '../host/block-device.js';
import { readFullSmart } from '../host/drive.js';
import { runProcess } from '../host/process.js';
import { disksOfHost } from '../host/ssds.js';
import type { DriveSetup } from '../model/drive.js';
import { causeOf } from '../model/errors.js';
import { driveKeyOf, type Reading, ROUND_MODES } from '../model/reading.js';
import { MIB } from '../model/units.js';
import { clamp } from '../stats/summary.js';
import type { ReadingFilter } from '../store/filter.js';
import type { DriveId } from '../store/history.js';
import { Sorter } from '../store/sorter.js';
import type { Store } from '../store/store.js';
import type { Characterization } from '../web/report/characterize.js';
import { firmwareSentences } from '../web/report/comparison.js';
import { reportHtml } from '../web/report/document.js';
import { reportToJson } from '../web/report/json.js';
import { type ReportSource, reportOf, sourceOfSeries, withOnly } from '../web/report/source.js';
import { nameOf, summaryOfKinds } from '../web/report/wording.js';
import { Anonymizer } from './anonymize.js';
import { jobsFor } from './jobs.js';

const FOLDER = 'ssdwatch-bundle';
const JOB_FILE_BYTES = { least: 16 * MIB, usual: 256 * MIB };

const CONTENTS = `report.html       The findings, with their charts and the method. report.json has the same figures.
series.csv        Every reading that they rest on. "ssdwatch analyze series.csv" judges them again.
drive-N/          One drive: its identity, its SMART data, and for each kind of slowdown that was found a folder of fio jobs
                  that reproduce it without ssdwatch. The README.txt there says how, and what to expect.`;

/** Packs the evidence for a vendor, and gives `keep` the path of the archive, which is removed afterwards. */
export async function withBundle(
  original: ReportSource,
  period: ReadingFilter,
  keepsNames: boolean,
  keep: (archive: string) => void,
): Promise<void> {
  // The default is /var/tmp, because a series can be too large for a /tmp that is in memory.
  const home = mkdtempSync(`${process.env.TMPDIR ?? '/var/tmp'}/ssdwatch-`);
  const put = (name: string, text: string): void => {
    mkdirSync(dirname(join(home, FOLDER, name)), { recursive: true });
    writeFileSync(join(home, FOLDER, name), text);
  };
  const source = keepsNames ? original : anonymized(original, period);
  try {
    const report = reportOf(source, period);
    put('report.html', reportHtml(report));
    put('report.json', asJson(reportToJson(report)));
    put('series.csv', SERIES_HEADER);
    const takeSetup = eachSetupOnce(source.setups);
    for (const page of pagesOf(source.store, [...source.drives, ...peersOf(source)], period))
      appendFileSync(join(home, FOLDER, 'series.csv'), formatSeriesRows(page, takeSetup));
    for (const [at, drive] of report.drives.entries())
      for (const [name, text] of Object.entries(await filesOf(drive, source))) put(`drive-${at + 1}/${name}`, text);
    const drives = report.drives.map((drive, at) =>
      printable(`drive-${at + 1}: ${nameOf(drive)}. ${summaryOfKinds(drive)}`),
    );
    const names = keepsNames ? '' : "\nThe names of the owner's files and folders are replaced by numbers.\n";
    put(
      'README.txt',
      `The read speed of SSDs, as measured by ssdwatch\n\n${drives.join('\n')}\n\n${CONTENTS}\n${names}`,
    );
    const archive = join(home, 'bundle.tar.gz');
    const { failure } = await runProcess('tar', [
      '--create',
      '--gzip',
      '--owner=0',
      '--group=0',
      `--file=${archive}`,
      `--directory=${home}`,
      FOLDER,
    ]);
    if (failure) throw new Error(`cannot pack the bundle: ${failure}`);
    keep(archive);
  } finally {
    if (source !== original) source.store.close();
    rmSync(home, { recursive: true });
  }
}

function asJson(document: object): string {
  return `${JSON.stringify(document, null, 2)}\n`;
}

/** The drives that were left out, but against which a chosen drive was found to be slow. */
function peersOf({ store, drives, leftOut = [] }: ReportSource): ReportSource['drives'] {
  const slow = drives.filter(({ filter }) => store.findings.matching(filter).some(({ kind }) => kind === 'slow-drive'));
  return leftOut.filter((other) => slow.some(({ driveId }) => driveId.host === other.driveId.host));
}

/** Readings from before the period are included, since the baselines come from them. */
function* pagesOf(store: Store, drives: ReportSource['drives'], { toMs }: ReadingFilter): Generator<Reading[]> {
  for (const { driveId, filter } of drives)
    for (const page of store.readings.pagesMatching({ ...filter, toMs }))
      yield page.map(({ reading }) => ({ ...reading, host: driveId.host ?? undefined }));
}

/**
 * The files in the readings are renamed and then judged again, so that no real name is left in a finding, a chart or a
 * diagnosis.
 */
function anonymized(source: ReportSource, period: ReadingFilter): ReportSource {
  const [names, readings] = [new Anonymizer(), new Sorter()];
  const needed = [...source.drives, ...peersOf(source)];
  for (const page of pagesOf(source.store, needed, period)) readings.add(page.map((one) => names.reading(one)));
  const renamedKeyOf = ({ host, drive }: DriveId): string => driveKeyOf({ host, drive: drive && names.drive(drive) });
  const setups = new Map(
    needed.flatMap(({ driveId }): [string, DriveSetup][] => {
      const setup = source.setups.get(driveKeyOf(driveId));
      return setup ? [[renamedKeyOf(driveId), names.setup(setup)]] : [];
    }),
  );
  const all = sourceOfSeries(readings, { setups, origin: 'series.csv', notes: [] });
  const chosenKeys = new Set(source.drives.map(({ driveId }) => renamedKeyOf(driveId)));
  return withOnly(all, ({ driveId }) => chosenKeys.has(driveKeyOf(driveId)));
}

async function filesOf(
  drive: Characterization,
  { store, drives, setups }: ReportSource,
): Promise<Record<string, string>> {
  const { host, setup, findings, aging } = drive;
  const { filter } = drives.find(({ driveId }) => driveKeyOf(driveId) === driveKeyOf(drive)) ?? {};
  const sizes = ROUND_MODES.flatMap((mode) =>
    store.readings.latest({ ...filter, mode }, 1).flatMap(({ bytes }) => bytes ?? []),
  );
  const model = [setup.model.at(-1), setup.firmware.join(' and ')].filter(Boolean).join(', with firmware ');
  const jobs = jobsFor(findings, {
    drive: printable(
      [`It was seen on ${nameOf(drive)}${model && `: ${model}`}.`, ...firmwareSentences(drive)].join(' '),
    ),
    fileBytes: clamp(
      Math.floor((sizes[0] ?? JOB_FILE_BYTES.usual) / MIB) * MIB,
      JOB_FILE_BYTES.least,
      JOB_FILE_BYTES.usual,
    ),
    readaheadKib: Number(setup.readahead_kib.at(-1)) || undefined,
    oldestS: Math.max(0, ...aging.map(({ curve }) => curve.at(-1)?.[0] ?? 0)) || undefined,
  });
  return {
    'identity.json': asJson({
      drive: drive.drive,
      host,
      ...setup,
      inventory: setups.get(driveKeyOf(drive))?.inventory,
    }),
    ...(await smartFileOf(drive)),
    ...Object.fromEntries(
      Object.entries(jobs).flatMap(([kind, files]) =>
        Object.entries(files).map(([name, text]) => [`${kind}/${name}`, text]),
      ),
    ),
  };
}

/** The drive is looked up by its identity, since its kernel name may belong to another drive by now. */
async function smartFileOf({ host, drive }: Characterization): Promise<Record<string, string>> {
  try {
    const { disk } = disksOfHost().find((one) => host === hostname() && identifyDisk(one.disk).drive === drive) ?? {};
    if (!disk) throw new Error('the drive is not in the host that made this bundle');
    return { 'smart.json': await readFullSmart(disk) };
  } catch (error) {
    const remedy = 'To add it, run "smartctl --xall --json DEVICE" as root on the host of the drive.';
    return {
      'smart.txt': `The full SMART data is missing: ${causeOf(error)}.\nidentity.json has the wear and the media errors, where they were recorded.\n${remedy}\n`,
    };
  }
}
