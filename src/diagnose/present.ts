import type { Diagnosis } from '../model/diagnosis.js';
import { AXES, chartFigure, type Figure, type Point, type Presentation, tableFigures } from '../model/figure.js';
import { formatBytes, formatPercent, KIB, MIB, plural, round } from '../model/units.js';
import type { Estimate } from '../stats/estimate.js';
import { rewriteCommand } from './conclude.js';
import type { Evidence } from './evidence.js';

const SLC_CAVEAT = 'A fresh copy may sit in the SLC cache, and so read faster now than it will in a few days.';

function interval(estimate: Estimate | undefined, format: (value: number) => string): (string | undefined)[] {
  return [estimate && format(estimate.value), estimate && `${format(estimate.low)} to ${format(estimate.high)}`];
}

export function remedyFigures({ remedies }: Diagnosis): Figure[] {
  return tableFigures('remedies', 'Remedies, against plain buffered reads', {
    headings: ['remedy', 'gain', '95% interval', 'how'],
    rows: remedies.map(({ name, gain, gain_low, gain_high, how }) => [
      name,
      ...interval({ value: gain, low: gain_low, high: gain_high }, formatPercent),
      how,
    ]),
  });
}

function layoutNotes({ extents, naturalTransferBytes, startRatio, startLoss }: Evidence): (string | undefined)[] {
  if (!extents) return ['The file system does not tell where the file lies, so fragmentation was not examined.'];
  const natural =
    naturalTransferBytes &&
    `The drive's natural transfer size is ${formatBytes(naturalTransferBytes)}, and ${formatPercent(extents.shortShare ?? 0)} of the file is in shorter extents.`;
  const [ratio, range] = interval(startRatio, (value) => value.toFixed(2));
  return [
    `The file has ${plural(extents.count, 'extent')}, with a median size of ${formatBytes(extents.medianBytes)}.`,
    natural || undefined,
    ratio
      ? `An extent's first request takes ${ratio} times as long as its last (${range}).`
      : 'It has too few long extents to compare their starts with the rest.',
    startLoss === undefined ? undefined : `Slow extent starts cost its buffered reads ${formatPercent(startLoss)}.`,
  ];
}

function placeFigures({ look }: Evidence): Figure[] {
  if (!look?.referenceUs || look.requests.length === 0) return [];
  const points = look.requests.map(({ offset, latencyUs }): Point => [round(offset / MIB, 2), Math.round(latencyUs)]);
  const spans = look.slowPart?.ranges.map((one): [number, number] => [
    one.offset_bytes / MIB,
    (one.offset_bytes + one.length_bytes) / MIB,
  ]);
  const healthy = [points[0], points.at(-1)].map(
    (point): Point => [point?.[0] ?? 0, Math.round(look.referenceUs ?? 0)],
  );
  return [
    chartFigure(
      {
        name: 'latency-by-offset',
        title: 'Where the file is slow',
        caption: 'Each point is one request of 256 KiB to the file itself.',
        missing: '',
        isWide: true,
      },
      {
        x: { key: 'offset_mib', label: 'place in the file (MiB)' },
        y: { key: 'latency_us', label: 'latency (µs)' },
        series: [
          { name: 'this file', style: 'points', points },
          { name: 'healthy data', style: 'backdrop', points: healthy },
        ],
        bands: spans && { label: 'slow', spans },
      },
    ),
  ];
}

export function presentDiagnosis(
  diagnosis: Diagnosis,
  evidence: Evidence,
  file: string,
  readBytes: number,
): Presentation {
  const { cause, summary } = diagnosis;
  const source = evidence.modes[0]?.loss ? 'the fresh copy' : 'this file';
  const { look, modes, singles, transfers, repeats } = evidence;
  const whole = (value: number | undefined): number | undefined => value && Math.round(value);
  const experiments = [
    look?.proof === 'cured' && 'The other tables show the file after it had been read.',
    ...layoutNotes(evidence),
    look?.slowPart && 'The tables average the slow part of the file with the rest.',
    modes.length < 2 && 'This file system refuses direct I/O, so only buffered reads were tried.',
    `The experiments were repeated up to ${repeats} times in shuffled order, on the first ${formatBytes(readBytes)}.`,
    modes[0]?.loss && SLC_CAVEAT,
  ];
  const notes =
    repeats > 0 ? experiments : ['The file begins with a hole, so it was only sampled, and never read whole.'];
  return {
    title: 'Diagnosis',
    conclusions:
      cause === 'aged-data' || cause === 'fragmentation'
        ? [summary, `To cure it: ${rewriteCommand(cause, file)}`]
        : [summary],
    notes: notes.filter((note) => typeof note === 'string'),
    figures: [
      ...placeFigures(evidence),
      ...tableFigures('sample', 'A sample of all its data, in single requests', {
        headings: ['file µs', 'healthy µs'],
        rows: look?.referenceUs ? [[whole(look.typicalUs), whole(look.referenceUs)]] : [],
      }),
      ...tableFigures('copy', 'Whole-file reads', {
        headings: ['mode', 'file MB/s', 'fresh copy MB/s', 'loss', '95% interval'],
        rows: modes.map(({ mode, fileMbPerS, freshMbPerS, loss }) => [
          mode,
          whole(fileMbPerS),
          whole(freshMbPerS),
          ...interval(loss, formatPercent),
        ]),
      }),
      ...tableFigures('single-requests', 'One request at a time', {
        headings: ['request', 'file µs', 'fresh copy µs', 'added µs', '95% interval'],
        rows: singles.map(({ sizeBytes, fileUs, freshUs, addedUs }) => [
          formatBytes(sizeBytes),
          whole(fileUs),
          whole(freshUs),
          ...interval(addedUs, (us) => String(Math.round(us))),
        ]),
      }),
      ...remedyFigures(diagnosis),
      chartFigure(
        {
          name: 'transfer-size',
          title: `Throughput against request size, of ${source}`,
          caption:
            'It shows what the drive can do. The natural transfer size is the smallest that gets 90% of the best.',
          missing: 'It needs direct I/O.',
          isWide: true,
        },
        {
          x: { key: 'size_kib', label: 'request size (KiB)', scale: 'log' },
          y: AXES.throughput,
          series: [
            {
              name: `${source}, one request at a time`,
              style: 'line',
              points: transfers.map(({ sizeBytes, mbPerS }) => [sizeBytes / KIB, round(mbPerS, 1)]),
            },
          ],
        },
      ),
    ],
  };
}

/** The keys that `diagnose --json` adds to the diagnosis. */
export function evidenceToJson(evidence: Evidence): object {
  const rounded = (value: number | undefined, decimals: number): number | null =>
    value === undefined ? null : round(value, decimals);
  const spread = (name: string, unit: string, estimate: Estimate | undefined, decimals: number): object => ({
    [`${name}${unit}`]: rounded(estimate?.value, decimals),
    [`${name}_low${unit}`]: rounded(estimate?.low, decimals),
    [`${name}_high${unit}`]: rounded(estimate?.high, decimals),
  });
  const { look } = evidence;
  const cure = look?.proof === 'cured' ? look : undefined;
  return {
    repeats: evidence.repeats,
    proof: look?.proof ?? null,
    sample_us: rounded(look?.typicalUs, 1),
    reference_us: rounded(look?.referenceUs, 1),
    slow_ranges: look?.slowPart?.ranges ?? null,
    cured_by_reading: cure !== undefined,
    unread_us: rounded(cure?.typicalUs, 1),
    reread_us: rounded(cure?.referenceUs, 1),
    modes: evidence.modes.map(({ mode, fileMbPerS, freshMbPerS, loss }) => ({
      mode,
      file_mb_per_s: round(fileMbPerS, 1),
      copy_mb_per_s: rounded(freshMbPerS, 1),
      ...spread('loss', '', loss, 3),
    })),
    single_requests: evidence.singles.map(({ sizeBytes, fileUs, freshUs, addedUs }) => ({
      size_bytes: sizeBytes,
      file_us: round(fileUs, 1),
      copy_us: rounded(freshUs, 1),
      ...spread('added', '_us', addedUs, 1),
    })),
    extents: evidence.extents?.count ?? null,
    median_extent_bytes: evidence.extents?.medianBytes ?? null,
    natural_transfer_bytes: evidence.naturalTransferBytes ?? null,
    extent_start_loss: rounded(evidence.startLoss, 3),
    ...spread('extent_start_ratio', '', evidence.startRatio, 2),
    caveats: evidence.modes[0]?.loss ? [SLC_CAVEAT] : [],
  };
}
