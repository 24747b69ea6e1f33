import { commandLine } from '../formats/shell.js';
import type { Proof } from '../judge/proof.js';
import { hasNotableUnmeasured, slowFoldersFigures } from '../model/describe-data.js';
import { AXES, chartFigure, type Presentation, type Series, tableFigures } from '../model/figure.js';
import { formatBytes, formatDuration, formatPercent, plural, SECOND_MS } from '../model/units.js';
import type { Skip } from '../probe/sampling/source.js';
import { pointsOf } from '../stats/curves.js';
import type { Scan } from './scan.js';

const FILES_LISTED = { least: 5, most: 20 };
const SKIPS: Record<Skip, string> = {
  tiny: 'under 1 MiB',
  sparse: 'that hold under 1 MiB of data, or whose holes cannot be found',
  leased: 'on which other programs hold leases',
  not_owned: 'of other users, whose access times only root can keep',
  unreadable: 'that could not be opened',
  changed: 'that changed meanwhile',
  cached: 'that could only be read through the cache',
  compressed: 'that are compressed, and so read through the cache',
  other_mounts: 'folders on which another file system is mounted',
};

function notesOn({
  data,
  files,
  files_seen,
  read_bytes,
  written_bytes,
  skipped,
  complete,
  temperatures_c,
}: Scan): string[] {
  const skips = Object.entries(skipped).map(([reason, count]) => `${count} ${SKIPS[reason as Skip]}`);
  return [
    `It read ${formatBytes(read_bytes)} with direct I/O, one request at a time, and judged ${files.length} of ${plural(files_seen, 'file')} one by one.`,
    data !== null &&
      `Random samples of all the data, small files too, put the slow share between ${formatPercent(data.slow_share_low)} and ${formatPercent(data.slow_share_high)}.`,
    !!data &&
      data.slow_share_low > 0 &&
      hasNotableUnmeasured(data) &&
      `About ${formatBytes(data.unmeasured_bytes)} could not be sampled.`,
    written_bytes > 0 && `It wrote ${formatBytes(written_bytes)} to compare the data with, and has freed that again.`,
    skips.length > 0 && `It did not judge ${skips.join(', ')}.`,
    temperatures_c.length > 0 && `The drive went from ${temperatures_c.join(' to ')} °C.`,
    !complete && 'These results are partial: it was interrupted, or it reached the limit of --for or --bytes.',
  ].filter((note) => note !== false);
}

const PROOFS: Record<Proof, string> = {
  healthy: '',
  'cache-step': 'out of the SLC cache',
  unproven: 'not proven',
  slow: 'slow',
  cured: 'slow until read',
};

export function cureOf(path: string): string {
  return `To cure it: ${commandLine(['ssdwatch', 'refresh', path])}`;
}

export function presentScan(result: Scan, path: string): Presentation {
  const { files, summary, from_age_s } = result;
  const slow = files.filter((file) => file.slow);
  const series = (name: string, isSlow: boolean): Series => ({
    name,
    style: 'points',
    points: pointsOf(
      files.filter((file) => file.slow === isSlow),
      (file) => [Math.max(1, file.age_s), file.throughput_mb_per_s],
    ),
  });
  const rows = [...slow, ...files.filter((file) => !file.slow)]
    .slice(0, Math.min(FILES_LISTED.most, Math.max(FILES_LISTED.least, slow.length)))
    .map((file) => [
      Math.round(file.throughput_mb_per_s),
      file.loss === null ? undefined : formatPercent(file.loss),
      file.proof ? PROOFS[file.proof] : 'not judged',
      formatDuration(file.age_s * SECOND_MS),
      formatBytes(file.size_bytes),
      file.extents ?? undefined,
      file.file,
    ]);
  const blame =
    slow.length > 0
      ? `${plural(slow.length, 'file')} proved slower than comparable ones in a second sample.`
      : files.some(({ proof }) => proof !== null)
        ? 'No single file was confirmed to be slow.'
        : 'No file could be judged by itself.';
  return {
    title: 'Speed against age',
    conclusions: [
      summary,
      blame,
      ...result.errors.map(({ file, error }) => `Reading ${file} failed with ${error}.`),
      ...(result.verdict.endsWith('data-slower') ? [cureOf(path)] : []),
    ],
    notes: notesOn(result),
    figures: [
      chartFigure(
        {
          name: 'speed-by-age',
          title: 'Speed against age',
          caption: 'Each point is a file.',
          missing: 'No file could be read.',
          isWide: true,
        },
        {
          x: AXES.age,
          y: AXES.throughput,
          series: [series('files', false), series('confirmed slow', true)],
          marks: from_age_s ? [{ x: from_age_s, label: 'slower from here' }] : [],
        },
      ),
      ...slowFoldersFigures(result.data),
      ...tableFigures('slowest', 'The slowest files', {
        headings: ['single requests, MB/s', 'loss', 'verdict', 'age', 'size', 'extents', 'file'],
        rows,
      }),
    ],
  };
}
