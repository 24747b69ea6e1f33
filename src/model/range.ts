import { formatBytes } from './units.js';

/** A range of bytes on a drive, counted from the start of the whole disk. */
export interface Range {
  offset_bytes: number;
  length_bytes: number;
}

/** What a reading of a range has in its `file` column. */
export type RangeName = `range:${number}+${number}`;

export function nameOfRange({ offset_bytes, length_bytes }: Range): RangeName {
  return `range:${offset_bytes}+${length_bytes}`;
}

export function isRangeName(name: string | undefined): name is RangeName {
  return /^range:\d+\+\d+$/.test(name ?? '');
}

export function rangeNamed(name: RangeName): Range {
  const [offset_bytes = 0, length_bytes = 0] = name.match(/\d+/g)?.map(Number) ?? [];
  return { offset_bytes, length_bytes };
}

/** Lists up to `most` ranges for a person to read, merging those that are adjacent. */
export function describeRanges(ranges: readonly Range[], most = 3): string {
  const spans: [from: number, to: number][] = [];
  for (const { offset_bytes: from, length_bytes } of ranges.toSorted((a, b) => a.offset_bytes - b.offset_bytes)) {
    const last = spans.at(-1);
    if (last?.[1] === from) last[1] += length_bytes;
    else spans.push([from, from + length_bytes]);
  }
  const named = spans.slice(0, most).map(([from, to]) => `${formatBytes(to - from)} at ${formatBytes(from)}`);
  return [...named, ...(spans.length > most ? [`${spans.length - most} more`] : [])].join(', ');
}
