import { daemonOn } from './daemon.js';
import { lab } from './lab.js';

export const SMALL = { files: 1, file_size: '1MiB' };

/** A daemon on a drive that will have a fault and on one that will not. */
export async function twoDrives(settings = {}) {
  const [faulty, sound] = [lab(), lab()];
  return { faulty, sound, daemon: await daemonOn([faulty.dir, sound.dir], { watch: SMALL, ...settings }) };
}
