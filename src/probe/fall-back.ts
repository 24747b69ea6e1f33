import type { Settings } from '../config/settings.js';
import type { Reading } from '../model/reading.js';
import { type Method, PLAIN_METHOD, ToolFailure, TRACERS_BEST_FIRST } from './method.js';
import { type ReadingRequest, takeReading } from './take-reading.js';

/** What the settings leave to `auto` may be replaced by the next best. Undefined if nothing may. */
function without(tool: ToolFailure['tool'], method: Method, settings: Settings['probe']): Method | undefined {
  if (tool === 'reader')
    return settings.reader === 'auto' && method.reader !== PLAIN_METHOD.reader
      ? { ...method, reader: PLAIN_METHOD.reader }
      : undefined;
  if (settings.tracer !== 'auto' || !method.tracer) return undefined;
  return { ...method, tracer: TRACERS_BEST_FIRST[TRACERS_BEST_FIRST.indexOf(method.tracer) + 1] };
}

/** A fault of a tool is never the drive's, and costs no reading. `onFailure` hears of each, and of what stands in. */
export async function takeReadingWithFallback(
  request: ReadingRequest,
  settings: Settings['probe'],
  onFailure: (cause: string, instead: Method) => void,
): Promise<Reading> {
  try {
    return await takeReading(request);
  } catch (error) {
    const method =
      error instanceof ToolFailure && !request.signal.aborted && without(error.tool, request.method, settings);
    if (!method) throw error;
    onFailure(error.message, method);
    return takeReadingWithFallback({ ...request, method }, settings, onFailure);
  }
}
