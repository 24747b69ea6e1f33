/**
 * The lab drive and an emulated one are programs, so they truly slow down when others take the processor. Tests that
 * share it leave `drive-wide` out; those of the `timed` tier do not.
 */
export function withoutDriveWide(findings) {
  return findings.filter(({ kind }) => kind !== 'drive-wide');
}

/** A file that takes three times as long as it should, and has done so since it was first seen. */
export function slowFile(file, keys) {
  return {
    ...{
      id: `permanent-${file.split('/').at(-1).slice(0, 12)}`,
      kind: 'permanent',
      status: 'active',
      severity: 'warning',
    },
    ...{ host: 'store-7', drive: 'ssd', file, summary: `${file} is slow.`, loss: 0.667, latency_ratio: 3, modes: [] },
    ...{ onset: '2026-01-05T02:12:00.000Z', detected_at: '2026-01-05T04:00:00.000Z', onset_known: false },
    ...{ before_mb_per_s: 600, after_mb_per_s: 200, age_at_onset_s: null, hidden_by_direct_io: null, slow_regions: [] },
    ...keys,
  };
}
