/**
 * The lab drive and an emulated one are programs, so they truly slow down when others take the processor. Tests that
 * share it leave `drive-wide` out; those of the `timed` tier do not.
 */
export function withoutDriveWide(findings) {
  return findings.filter(({ kind }) => kind !== 'drive-wide');
}
