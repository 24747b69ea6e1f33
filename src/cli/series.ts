import { basename, dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { FIO_LOG_KINDS, FioLogReader, fioLogNamed, isFioLog } from '../formats/fio-log.js';
import { FioResultReader, isFioResult } from '../formats/fio-results.js';
import { SeriesReader } from '../formats/series-reader.js';
import { SavedText } from '../formats/text.js';
import type { DriveSetup } from '../model/drive.js';
import { InputError } from '../model/errors.js';
import { DAY_MS } from '../model/units.js';
import { fromFile, streamOf } from './input.js';
import { MergedSeries } from './merged-series.js';

/** This many characters are enough to recognise a file's format, even if fio has printed warnings first. */
const TELLING_CHARS = 1 << 16;

const NOTES = {
  log: "A fio log can show episodes of stalls (temporal). A lasting slowdown shows only in a log of days, and it cannot tell the data's age from the drive as the cause. It cannot show slow extent starts.",
  results:
    "fio's results can show a lasting slowdown of a file (permanent) or of the drive (drive-wide), if one job is repeated over days. They cannot show slow extent starts, nor episodes of stalls without --status-interval.",
  relativeTimes:
    'Its times count from the start of the job, which is shown as 1970-01-01. With log_unix_epoch=1, fio logs the time of day.',
  noSizes:
    'Its averaged samples have no size, so its speeds are those of 256 KiB requests, and only their changes count.',
};

export interface SeriesInput {
  readings: MergedSeries;
  /** By `driveKeyOf`. */
  setups: Map<string, DriveSetup>;
  /** What this input can and cannot show. It is complete once the readings have been iterated. */
  notes: Set<string>;
}

function readerFor(path: string, start: string): SeriesReader | FioLogReader | FioResultReader {
  if (isFioResult(start)) return new FioResultReader();
  if (/^(fio-\d[\d.]*$|Run status group \d|[2-5];fio-)/m.test(start))
    throw new InputError("this is fio's normal or terse output; run fio with --output-format=json");
  if (!isFioLog(start)) return new SeriesReader();
  const name = fioLogNamed(basename(path));
  if (name) return new FioLogReader(name);
  throw new InputError(
    'this is a fio log, and only its name tells bandwidth from latency; give it as a file named like job_bw.1.log or job_clat.1.log',
  );
}

/** Reads files of any size, each in whichever format it has, as one series. */
export async function readSeries(given: readonly string[]): Promise<SeriesInput> {
  const [paths, notes] = [[...new Set(given)], new Set<string>()];
  const series: SeriesInput = { readings: new MergedSeries(paths, notes), setups: new Map(), notes };
  for (const path of paths) await fromFile(path, () => addFile(path, series, () => betterLogOf(path, paths)));
  return series;
}

/** The most useful log of the same job in the same folder, unless that is the given one. */
function betterLogOf(path: string, paths: readonly string[]): string | undefined {
  const own = fioLogNamed(basename(path));
  const beside = paths.filter((other) => dirname(other) === dirname(path));
  return FIO_LOG_KINDS.slice(0, own ? FIO_LOG_KINDS.indexOf(own.kind) : 0)
    .flatMap((kind) => beside.filter((other) => isDeepStrictEqual(fioLogNamed(basename(other)), { ...own, kind })))
    .at(0);
}

async function addFile(
  path: string,
  { readings, setups, notes }: SeriesInput,
  betterLog: () => string | undefined,
): Promise<void> {
  const text = new SavedText();
  async function* pieces(): AsyncGenerator<[piece: string, isLast: boolean]> {
    let held = '';
    for await (const bytes of streamOf(path)) {
      held += text.decode(bytes);
      if (held.length < TELLING_CHARS) continue;
      yield [held, false];
      held = '';
    }
    yield [held + text.decode(new Uint8Array()), true];
  }
  let reader: ReturnType<typeof readerFor> | undefined;
  for await (const [piece, isLast] of pieces()) {
    const better = !reader && (isFioLog(piece) || !piece.trim()) && betterLog();
    if (better) return void notes.add(`${basename(path)} is left out, since ${basename(better)} shows the same reads.`);
    reader ??= readerFor(path, piece);
    const some = reader.read(piece, isLast);
    readings.add(path, some, !(reader instanceof SeriesReader));
    if (!isLast) continue;
    if (reader instanceof SeriesReader) for (const [key, setup] of reader.setups) setups.set(key, setup);
    else notes.add(reader instanceof FioLogReader ? NOTES.log : NOTES.results);
    if (reader instanceof FioLogReader && (some[0]?.time ?? 0) < 365 * DAY_MS) notes.add(NOTES.relativeTimes);
    if (reader instanceof FioLogReader && reader.hasNoSizes) notes.add(NOTES.noSizes);
  }
}
