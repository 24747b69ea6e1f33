import { existsSync, readFileSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { decodeText } from '../formats/text.js';
import { causeOf, InputError } from '../model/errors.js';

/**
 * A secret from the file that the settings name; failing that, from the systemd credential `name`, or from the
 * environment: `influxdb-token` is also `SSDWATCH_INFLUXDB_TOKEN`. It is read anew each time, so it can be rotated.
 */
export function readSecret(name: string, file: string | undefined): string | undefined {
  const credentials = process.env.CREDENTIALS_DIRECTORY;
  if (file !== undefined) {
    if (isAbsolute(file)) return readSecretFile(file);
    if (!credentials) throw new InputError(`the ${name} file must be an absolute path, or a credential under systemd`);
    return readSecretFile(join(credentials, file));
  }
  if (credentials && existsSync(join(credentials, name))) return readSecretFile(join(credentials, name));
  return process.env[`SSDWATCH_${name.toUpperCase().replaceAll('-', '_')}`]?.trim() || undefined;
}

function readSecretFile(path: string): string {
  try {
    const secret = decodeText(readFileSync(path)).trim();
    if (!secret || /\p{Cc}/u.test(secret)) throw new Error('it must hold one line');
    return secret;
  } catch (error) {
    throw new InputError(`cannot use ${path}: ${causeOf(error)}`);
  }
}
