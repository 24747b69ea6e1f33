import { AXES, chartFigure, type Presentation, type Series, tableFigures } from '../model/figure.js';
import { formatBytes, formatPercent, GIB, plural, round } from '../model/units.js';
import { pointsOf } from '../stats/curves.js';
import type { DeviceScan } from './scan-device.js';

const MOST_LISTED = 20;

export function presentDeviceScan({
  summary,
  regions,
  complete,
  read_bytes,
  errors,
  members,
}: DeviceScan): Presentation {
  const series = (name: string, isSlow: boolean): Series => ({
    name,
    style: 'points',
    points: pointsOf(
      regions.filter(({ slow }) => slow === isSlow),
      (region) => [(region.offset_bytes + region.length_bytes / 2) / GIB, region.throughput_mb_per_s ?? undefined],
    ),
  });
  const empty = regions.filter((region) => region.empty);
  const last = regions.at(-1);
  const slowRegions = regions.filter(({ slow }) => slow);
  const rows = slowRegions
    .toSorted((a, b) => (b.loss ?? 0) - (a.loss ?? 0))
    .slice(0, MOST_LISTED)
    .map((one) => [
      one.offset_bytes < GIB ? formatBytes(one.offset_bytes) : `${round(one.offset_bytes / GIB, 2)} GiB`,
      formatBytes(one.length_bytes),
      Math.round(one.throughput_mb_per_s ?? 0),
      formatPercent(one.loss ?? 0),
    ]);
  const notes = [
    last &&
      `It read ${formatBytes(read_bytes)} from ${regions.length} regions in turn, with direct I/O and one 256 KiB request at a time.`,
    empty.length > 0 &&
      `${empty.length} regions are empty. A drive answers those without touching flash, so they are left out.`,
    members.length > 0 && `This device lies on ${members.join(', ')}. Scan each of those to tell which drive is slow.`,
    !complete && 'These results are partial: it was interrupted, or it reached the limit of --for or --bytes.',
  ];
  return {
    title: 'Speed across the device',
    conclusions: [
      ...errors.slice(0, MOST_LISTED).map(({ file, error }) => `Reading ${file} failed with ${error}.`),
      ...(errors.length > MOST_LISTED
        ? [`${plural(errors.length - MOST_LISTED, 'more read')} failed; --json has them all.`]
        : []),
      summary,
    ],
    notes: notes.filter((note) => typeof note === 'string'),
    figures: [
      chartFigure(
        {
          name: 'speed-by-offset',
          title: 'Speed across the device',
          caption: 'Each point is a region that holds data.',
          missing: 'No data was read.',
          isWide: true,
        },
        {
          x: AXES.offset,
          y: AXES.throughput,
          range: [0, last ? (last.offset_bytes + last.length_bytes) / GIB : 1],
          series: [series('regions', false), series('confirmed slow', true)],
          bands: {
            label: 'empty',
            spans: empty.map((one) => [one.offset_bytes / GIB, (one.offset_bytes + one.length_bytes) / GIB]),
          },
        },
      ),
      ...tableFigures(
        'slowest',
        slowRegions.length > MOST_LISTED
          ? `The slowest ${MOST_LISTED} of ${slowRegions.length} slow regions; --json has them all`
          : 'The slow regions',
        {
          headings: ['from', 'length', 'single requests, MB/s', 'slower by'],
          rows,
        },
      ),
    ],
  };
}
