import type { Settings } from '../config/settings.js';
import type { Reading } from '../model/reading.js';
import { type Method, PLAIN_METHOD, ToolFailure, TRACERS_BEST_FIRST } from './method.js';
import { type ReadingRequest, takeReading } from './take-reading.js';

/**
 * Returns `method` with the failed tool replaced by the next best. Undefined if the tool's setting is not `auto`, or
 * there is nothing to fall back to.
 */
function without(tool: ToolFailure['tool'], method: Method, settings: Settings['probe']): Method | undefined {
  if (tool === 'reader')
    return settings.reader === 'auto' && method.reader !== PLAIN_METHOD.reader
      ? { ...method, reader: PLAIN_METHOD.reader }
      : undefined;
  if (settings.tracer !== 'auto' || !method.tracer) return undefined;
  return { ...method, tracer: TRACERS_BEST_FIRST[TRACERS_BEST_FIRST.indexOf(method.tracer) + 1] };
}

/**
 * Takes a reading, and retries with the next best reader or tracer if one fails, so that a tool's failure is not blamed
 * on the drive. `onFailure` is called with the cause of each failure and the method that is tried next.
 */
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
