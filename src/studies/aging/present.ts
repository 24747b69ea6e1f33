import { type Presentation, tableFigures } from '../../model/figure.js';
import { formatBytes, plural } from '../../model/units.js';
import type { AgingStudy } from './aging.js';

const SLOWDOWN = { notable: 1.1, ruledOut: 1.3 };

export function presentAging(study: AgingStudy): Presentation {
  const { slowdown, slowdown_low, slowdown_high, files, bytes, skipped, complete, still_cached_bytes } = study;
  const hasAged = slowdown >= SLOWDOWN.notable && slowdown_low > 1;
  const otherwise = slowdown_high < SLOWDOWN.ruledOut ? 'No aging shows' : 'The times vary too much to reach a verdict';
  const notes = [
    `It read ${plural(files, 'file')}, ${formatBytes(bytes)}${complete ? '' : ', which is only the start of the tree; --bytes sets how much'}.`,
    skipped > 0 && `It skipped ${skipped} that are sparse, cannot be opened, or went meanwhile.`,
    "Only these files' data was evicted. Folders, inodes and extent trees stayed cached, so a wholly cold read is slower.",
    still_cached_bytes > 0 &&
      `${formatBytes(still_cached_bytes)} of the data stayed cached too, because a program has it mapped.`,
    'The copy is on the same file system, so scattered free space slows it too, and an SLC cache speeds it up.',
  ];
  const rows = (['aged', 'fresh'] as const).map((side) => [
    side === 'aged' ? 'as it is' : 'fresh copy',
    study[side].cold_s_per_gib,
    study[side].dynamic_layout_score ?? undefined,
  ]);
  return {
    title: 'File system aging',
    conclusions: [
      `${hasAged ? 'The tree has aged' : otherwise}: it takes ${slowdown} times as long to read as a fresh copy (${slowdown_low} to ${slowdown_high}).`,
    ],
    notes: notes.filter((note) => note !== false),
    figures: tableFigures('aging', 'Reading the tree cold', {
      headings: ['tree', 's per GiB', 'dynamic layout score'],
      rows,
    }),
  };
}
