import type { Settings } from '../config/settings.js';
import type { Volume } from '../host/volume.js';
import { causeOf, messageOf } from '../model/errors.js';
import type { SourceName } from '../model/reading.js';
import { builtinReader } from './readers/builtin.js';
import { checkFio, fioReader } from './readers/fio.js';
import type { Reader } from './readers/reader.js';
import { blktraceTracer } from './tracers/blktrace.js';
import { clearScratchLeftovers } from './tracers/blktrace-leftovers.js';
import { tracefsTracer } from './tracers/tracefs.js';
import type { Tracer } from './tracers/tracer.js';

export const TRACERS_BEST_FIRST = [blktraceTracer, tracefsTracer];

/** The reader or the tracer has failed, which says nothing about the drive. */
export class ToolFailure extends Error {
  readonly tool: 'reader' | 'tracer';

  constructor(tool: ToolFailure['tool'], cause: unknown) {
    super(messageOf(cause));
    this.tool = tool;
  }
}

export interface PassedOver {
  name: 'fio' | Tracer['name'];
  reason: string;
  /** The settings asked for it by name. */
  required: boolean;
}

/** How files on one volume are read and timed. */
export interface Method {
  reader: Reader;
  /** Absent if no tracer is used, in which case the latencies are those that the reader measured. */
  tracer?: Tracer;
  passedOver: PassedOver[];
}

/** Needs no other program and no privilege. */
export const PLAIN_METHOD: Method = { reader: builtinReader, passedOver: [] };

export function sourceOf(method: Method): SourceName {
  return method.tracer?.name ?? 'reader';
}

/** Takes the best reader and tracer that the settings allow and that work when tried. */
export async function chooseMethod(settings: Settings['probe'], volume: Volume): Promise<Method> {
  await clearScratchLeftovers();

  const method: Method = { reader: builtinReader, passedOver: [] };
  const works = async (name: PassedOver['name'], setting: string, trial: () => Promise<void>): Promise<boolean> => {
    if (setting !== 'auto' && setting !== name) return false;
    try {
      await trial();
      return true;
    } catch (error) {
      // No tracer can work on an unmappable volume. That is no error even if the settings name a tracer, since the
      // setting also applies to other volumes.
      const isMoot = name !== 'fio' && volume.unmappable !== undefined;
      method.passedOver.push({ name, reason: causeOf(error), required: setting === name && !isMoot });
      return false;
    }
  };
  if (await works('fio', settings.reader, checkFio)) method.reader = fioReader;
  for (const tracer of TRACERS_BEST_FIRST) {
    if (await works(tracer.name, settings.tracer, () => tryTracer(tracer, volume))) return { ...method, tracer };
  }
  return method;
}

async function tryTracer(tracer: Tracer, { disk, unmappable }: Volume): Promise<void> {
  if (!disk || unmappable) throw new Error(`requests cannot be matched to files: ${unmappable}`);
  try {
    await (await tracer.start(disk, 0)).stop();
  } catch (error) {
    throw process.getuid?.() === 0 ? error : new Error(`it needs root (${causeOf(error)})`);
  }
}

export function describePassedOver({ name, reason }: PassedOver): string {
  return `${name} is not used: ${reason}`;
}

/** Throws if the settings name a reader or tracer that does not work, so that it is never silently replaced. */
export function insistOnSettings({ passedOver }: Method): void {
  const missing = passedOver.find(({ required }) => required);
  if (missing) throw new Error(`the settings ask for ${missing.name}, which does not work here: ${missing.reason}`);
}
