import { accessSync, constants } from 'node:fs';
import { dirname } from 'node:path';
import { loadSettings } from '../config/load.js';
import { diagnose } from '../diagnose/diagnose.js';
import { evidenceToJson, presentDiagnosis } from '../diagnose/present.js';
import { bytesOfPath } from '../formats/path-bytes.js';
import { realPathOf } from '../host/files.js';
import { volumeOf } from '../host/volume.js';
import { causeOf, InputError } from '../model/errors.js';
import { MIB } from '../model/units.js';
import { chooseMethod } from '../probe/method.js';
import { NotMeasurable, openTarget } from '../probe/target.js';
import { type ExperimentOptions, runExperiment } from './experiment.js';
import { fromFile } from './input.js';
import type { SettingsOptions } from './output.js';

/** A larger file is sampled all over, and only its start is read whole. */
const MAX_BYTES = 256 * MIB;

function assertWritable(dir: string): void {
  try {
    accessSync(bytesOfPath(dir), constants.W_OK);
  } catch (error) {
    throw new InputError(`cannot make a copy in ${dir}: ${causeOf(error)}; with --no-copy, none is made`);
  }
}

export async function diagnoseFile(
  path: string,
  options: ExperimentOptions & SettingsOptions & { copy: boolean },
): Promise<void> {
  const settings = loadSettings(options.config);
  const file = await fromFile(path, () => realPathOf(path));
  const [volume, target] = await fromFile(
    path,
    async () => [await volumeOf(file), await openTarget(file, MAX_BYTES)] as const,
  );
  if (options.copy) assertWritable(dirname(file));
  await runExperiment([file], options, async (watcher) => {
    const method = await chooseMethod({ ...settings.probe, reader: 'builtin' }, volume);
    const fresh = options.copy ? { copyIn: dirname(file) } : undefined;
    const { evidence, readBytes, ...diagnosis } = await diagnose({ target, volume, method, fresh }, watcher).catch(
      (error: unknown) => {
        throw new (error instanceof NotMeasurable ? InputError : Error)(`${path}: ${causeOf(error)}`);
      },
    );
    return {
      json: { ...diagnosis, file, bytes: readBytes, ...evidenceToJson(evidence) },
      presentation: presentDiagnosis(diagnosis, evidence, file, readBytes),
    };
  }).finally(() => void target.handle.close());
}
