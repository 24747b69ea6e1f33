import { accessSync, constants, existsSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { isWithin } from '../formats/mountinfo.js';
import { causeOf, InputError } from '../model/errors.js';

/** Refuses before the work begins a file that could not be written after it, or that is one of the `inputs`. */
export function checkOutFile(path: string | undefined, inputs: readonly string[] = []): void {
  if (path === undefined) return;
  try {
    if (path === '') throw new Error('needs a name');
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory()) throw new Error('is a folder, not a file');
    accessSync(stats ? path : dirname(path), constants.W_OK);
    const others = inputs.filter((input) => existsSync(input)).map((input) => statSync(input));
    if (others.some(({ dev, ino }) => dev === stats?.dev && ino === stats.ino))
      throw new Error('it would overwrite the input');
    const isInInput = stats && inputs.some((input) => isWithin(realpathSync(path), input));
    if (isInInput && !/\.html?$/i.test(path)) throw new Error('it would overwrite a file that is being examined');
  } catch (error) {
    throw new InputError(`--out ${path}: ${causeOf(error)}`);
  }
}

export function writeOutFile(path: string, text: string): void {
  try {
    writeFileSync(path, text);
  } catch (error) {
    throw new Error(`cannot write ${path}: ${causeOf(error)}`);
  }
}
