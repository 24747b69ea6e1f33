import { statSync } from 'node:fs';

/** Changes if the file is written to or replaced. */
export function identity(path) {
  const { ino, ctimeMs, size } = statSync(path);
  return `${ino} ${ctimeMs} ${size}`;
}
