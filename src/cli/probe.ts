import { realpath } from 'node:fs/promises';
import { loadSettings } from '../config/load.js';
import type { Settings } from '../config/settings.js';
import { replay } from '../detect/detectors.js';
import { CANNOT_JUDGE, singleReadFinding } from '../detect/intrinsic/detector.js';
import { needsAnotherPass, type Pass } from '../detect/intrinsic/extent-starts.js';
import { readingToJson } from '../formats/reading-json.js';
import { printable } from '../formats/text.js';
import { readTemperatureC } from '../host/drive.js';
import { type Volume, volumeOf } from '../host/volume.js';
import { InputError } from '../model/errors.js';
import { isUsable, type Reading, type RoundMode } from '../model/reading.js';
import type { Layout } from '../model/tracked-file.js';
import { formatBytes, formatTime, GIB, plural } from '../model/units.js';
import { deadlineMs, TIMED_OUT, withDeadline } from '../probe/deadline.js';
import { chooseMethod, describePassedOver, insistOnSettings, type Method } from '../probe/method.js';
import { describeReading, takeReading } from '../probe/take-reading.js';
import { extentsOf, NotMeasurable, openTarget, type Target } from '../probe/target.js';
import { layoutOf } from '../stats/layout.js';
import { sum } from '../stats/summary.js';
import { fromFile } from './input.js';
import { interruption } from './interruption.js';
import { coloured, findingLines, printResult, type SettingsOptions, table, warn, whole } from './output.js';

/** Of a larger file, only the start is read. */
const MAX_PROBE_BYTES = 4 * GIB;
/** Of buffered reads, where one cannot tell whether extents start slowly. Together they stay within the bytes above. */
const MAX_PASSES = 12;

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
  const file = await realpath(path);
  const volume = await volumeOf(file);
  const target = await openTarget(file, MAX_PROBE_BYTES);
  try {
    const method = methods.get(volume.mount.device) ?? (await chooseMethod(settings.probe, volume));
    methods.set(volume.mount.device, method);
    insistOnSettings(method);
    const extents = await extentsOf(target);
    const notes = method.passedOver.map(describePassedOver);
    if (sum(extents?.map(({ lengthBytes }) => lengthBytes) ?? []) < target.readBytes && volume.segments) {
      notes.push('it has holes or unwritten parts, which are not read from the drive');
    }
    const readings = await readBothModes(target, volume, method, signal, notes);
    return { file, volume, layout: extents && layoutOf(extents), readings, notes };
  } finally {
    void target.handle.close();
  }
}

async function readBothModes(
  target: Target,
  volume: Volume,
  method: Method,
  stop: AbortSignal,
  notes: string[],
): Promise<Reading[]> {
  const temperature_c = volume.disk && (await readTemperatureC(volume.disk));
  const passes: Pass[] = [];
  const read = async (mode: RoundMode): Promise<Reading> => {
    const request = { target, volume, method, mode, passes };
    const work = (signal: AbortSignal): Promise<Reading> => takeReading({ ...request, signal });
    const reading = await withDeadline(deadlineMs(target.readBytes), stop, work).outcome;
    return reading === TIMED_OUT ? { ...describeReading(request), error: 'timeout' } : { ...reading, temperature_c };
  };
  let buffered = await read('buffered');
  const maxPasses = Math.min(MAX_PASSES, Math.floor(MAX_PROBE_BYTES / target.readBytes));
  for (let taken = 1; taken < maxPasses && isUsable(buffered) && needsAnotherPass(passes); taken++) {
    const next = await read('buffered');
    // The speeds stay those of the first read, since a read can cure old data.
    const { extent_start_loss, recovery_requests } = next;
    buffered = next.error ? next : { ...buffered, extent_start_loss, recovery_requests };
  }
  if (passes.length > 1) notes.push(`extent starts were judged on ${passes.length} buffered reads`);
  if (buffered.error === 'timeout') return [buffered];
  try {
    return [buffered, await read('direct')];
  } catch (error) {
    if (!(error instanceof NotMeasurable)) throw error;
    notes.push(`no direct reading: ${error.message}`);
    return [buffered];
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
  const starts = extent_start_loss === 0 ? 'are no slower than the rest' : CANNOT_JUDGE;
  const remarks = [...(extent_start_loss ? [] : [`extent starts ${starts}`]), ...notes];
  return [
    `${coloured('bold', printable(file))}: ${printable(facts.filter(Boolean).join(', '))}`,
    ...table(['mode', 'MB/s', 'p50 µs', 'p99 µs', 'in flight', 'request', 'doubts'], rows).map((line) => `  ${line}`),
    ...remarks.map((remark) => coloured('dim', `  ${printable(remark)}`)),
    '',
  ];
}
