import type { Figure } from '../../model/figure.js';
import type { Reading } from '../../model/reading.js';
import { formatTime } from '../../model/units.js';

const MAX_SHOWN = 20;

export function failuresFigure(readings: readonly Reading[]): Figure {
  const failures = readings.filter(({ error }) => error).slice(-MAX_SHOWN);
  const rows = failures.map(({ time, file, mode, error }) => [formatTime(time), mode, error, file]);
  const about = { name: 'failures', title: 'The latest reads that failed', caption: '', isWide: true };
  return rows.length > 0
    ? { ...about, table: { headings: ['time', 'mode', 'error', 'file'], rows } }
    : { ...about, missing: 'None failed in this period.' };
}
