import { loadSettings } from '../config/load.js';
import type { Settings } from '../config/settings.js';
import { replay } from '../detect/detectors.js';
import { singleReadFinding } from '../detect/intrinsic/detector.js';
import { readingToJson } from '../formats/reading-json.js';
import { printable } from '../formats/text.js';
import { realPathOf } from '../host/files.js';
import { type Volume, volumeOf } from '../host/volume.js';
import { InputError } from '../model/errors.js';
import type { Reading } from '../model/reading.js';
import type { Layout } from '../model/tracked-file.js';
import { formatBytes, formatTime, plural } from '../model/units.js';
import { MAX_PROBE_BYTES, readBothModes } from '../probe/both-modes.js';
import { takeReadingWithFallback } from '../probe/fall-back.js';
import { chooseMethod, describePassedOver, insistOnSettings, type Method } from '../probe/method.js';
import { bytesIn } from '../probe/offsets.js';
import type { ReadingRequest } from '../probe/take-reading.js';
import { extentsOf, openTarget } from '../probe/target.js';
import { layoutOf } from '../stats/layout.js';
import { fromFile } from './input.js';
import { interruption } from './interruption.js';
import { coloured, findingLines, printResult, type SettingsOptions, table, warn, whole } from './output.js';

interface Result {
  file: string;
  volume: Volume;
  layout: Layout | undefined;
  readings: Reading[];
  notes: string[];
}

export async function probe(paths: string[], options: SettingsOptions): Promise<number> {
  const settings = loadSettings(options.config);
  const signal = interruption();
  const methods = new Map<string, Method>();
  const results: Result[] = [];
  const errors: string[] = [];
  for (const path of paths) {
    try {
      results.push(await fromFile(path, () => probeFile(path, settings, methods, signal)));
    } catch (error) {
      if (signal.aborted) throw new Error('interrupted');
      if (!(error instanceof InputError)) throw error;
      warn(error.message);
      errors.push(error.message);
    }
  }
  const readings = results.flatMap((result) => result.readings);
  const slowStarts = readings.flatMap((reading) => singleReadFinding(reading, formatTime(reading.time)));
  const findings = [...slowStarts, ...replay(readings.filter(({ error }) => error))];
  const files = results.map(({ file, layout, notes }) => ({ file, ...layout, notes }));
  const document = { readings: readings.map(readingToJson), findings, files, errors };
  if (results.length > 0 || options.json) {
    printResult(document, options, () =>
      [...results.flatMap(render), ...findingLines(findings)].slice(0, findings.length ? undefined : -1),
    );
  }
  return errors.length > 0 ? 2 : 0;
}

async function probeFile(
  path: string,
  settings: Settings,
  methods: Map<string, Method>,
  signal: AbortSignal,
): Promise<Result> {
  const file = await realPathOf(path);
  const volume = await volumeOf(file);
  const target = await openTarget(file, MAX_PROBE_BYTES);
  try {
    const method = methods.get(volume.mount.device) ?? (await chooseMethod(settings.probe, volume));
    methods.set(volume.mount.device, method);
    insistOnSettings(method);
    const extents = await extentsOf(target);
    const notes = method.passedOver.map(describePassedOver);
    if (bytesIn(extents ?? []) < target.readBytes && volume.segments) {
      notes.push('it has holes or unwritten parts, which are not read from the drive');
    }
    if (volume.cache) notes.push(`${volume.cache}; use "ssdwatch scan DEVICE" on the drives beneath`);
    let working = method;
    const take = (request: ReadingRequest): Promise<Reading> =>
      takeReadingWithFallback({ ...request, method: working }, settings.probe, (cause, instead) => {
        notes.push(`${cause}; it was done without`);
        working = instead;
      });
    const probed = await readBothModes({ target, volume, method, signal, take }, extents);
    const layout = extents && layoutOf(extents);
    return { file, volume, layout, readings: probed.readings, notes: [...probed.notes, ...notes] };
  } finally {
    void target.handle.close();
  }
}

function render({ file, volume, layout, readings, notes }: Result): string[] {
  const { reader, source, bytes, readahead_kib, extent_start_loss } = readings[0] ?? {};
  const facts = [
    `${volume.mount.type} on ${volume.drive.device ?? volume.drive.drive}`,
    bytes && `${formatBytes(bytes)} read`,
    layout && plural(layout.extents, 'extent'),
    readahead_kib !== undefined && `readahead ${readahead_kib} KiB`,
    `reader ${reader}, source ${source}`,
  ];
  const rows = readings.map((reading) => [
    reading.mode,
    whole(reading.throughput_mb_per_s),
    whole(reading.latency_p50_us),
    whole(reading.latency_p99_us),
    reading.requests_in_flight,
    reading.request_size_bytes && formatBytes(reading.request_size_bytes),
    reading.error ?? reading.flags ?? '',
  ]);
  const remarks = [...(extent_start_loss === 0 ? ['extent starts are no slower than the rest'] : []), ...notes];
  return [
    `${coloured('bold', printable(file))}: ${printable(facts.filter(Boolean).join(', '))}`,
    ...table(['mode', 'MB/s', 'p50 µs', 'p99 µs', 'in flight', 'request', 'doubts'], rows).map((line) => `  ${line}`),
    ...remarks.map((remark) => coloured('dim', `  ${printable(remark)}`)),
    '',
  ];
}
