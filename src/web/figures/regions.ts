import { MAX_READS, MIN_READS, regionRatios, structuralRegions } from '../../detect/regions.js';
import type { Figure, RichCell } from '../../model/figure.js';
import { MODES, type Reading } from '../../model/reading.js';
import { groupBy } from '../../stats/curves.js';
import { median } from '../../stats/summary.js';
import { namer } from './timeline.js';

const HEAT_RATIOS = [1.1, 1.3, 2];

/** The latest reads of the data that the file holds now. Buffered reads are preferred, if there are enough of them. */
function latestReads(readings: readonly Reading[]): number[][] {
  const current = readings.filter(({ written_at }) => written_at === readings.at(-1)?.written_at);
  const byMode = MODES.map((mode) => current.filter((reading) => reading.mode === mode));
  return (byMode.find(({ length }) => length >= MIN_READS) ?? [])
    .slice(-MAX_READS)
    .map((reading) => reading.region_latencies_us ?? []);
}

function cellsOf(reads: readonly number[][]): RichCell[] {
  const structural = structuralRegions(reads);
  const ratios = reads.map(regionRatios);
  return (ratios[0] ?? []).map((_, region, { length }) => {
    const ratio = median(ratios.map((read) => read[region] ?? 1));
    const isStructural = structural.some(
      (run) => run.from_fraction <= region / length && region / length < run.to_fraction,
    );
    return {
      text: `${ratio.toFixed(1)}${isStructural ? '*' : ''}`,
      heat: HEAT_RATIOS.filter((step) => Number(ratio.toFixed(1)) >= step).length,
    };
  });
}

export function regionFigure(readings: readonly Reading[]): Figure {
  const byFile = groupBy(
    readings.filter((reading) => reading.region_latencies_us),
    ({ file = '' }) => file,
  );
  const nameOf = namer([...byFile.keys()]);
  const rows = [...byFile]
    .sort(([a], [b]) => a.localeCompare(b, 'en', { numeric: true }))
    .map(([file, own]) => ({ file, reads: latestReads(own) }))
    .filter(({ reads }) => reads.length >= MIN_READS)
    .map(({ file, reads }) => [nameOf(file), ...cellsOf(reads)]);
  const about = {
    name: 'slow-regions',
    title: 'Map of slow regions',
    caption:
      'The latency in each sixteenth of a file, as a multiple of that in its fast parts, over its latest ten reads. ' +
      'Darker is slower. A star marks a part that is slow nearly every time; the rest is chance.',
    isWide: true,
  };
  if (!rows[0]) return { ...about, missing: `It needs ${MIN_READS} readings of a file that timed each part of it.` };
  return { ...about, table: { headings: rows[0].map((_, column) => (column ? String(column) : 'file')), rows } };
}
