import { type Logger, pino } from 'pino';
import { printable } from '../formats/text.js';

/** Lines for a person on a terminal, and JSON for anything else. Both go to standard error. */
export async function createLogger(): Promise<Logger> {
  const level = process.env.SSDWATCH_LOG_LEVEL ?? 'info';
  const options = { level, base: null, timestamp: pino.stdTimeFunctions.isoTime };
  if (!process.stderr.isTTY) {
    return pino({ ...options, formatters: { level: (label) => ({ level: label }) } }, pino.destination(2));
  }
  const { default: pretty } = await import('pino-pretty');
  const messageFormat = (line: Record<string, unknown>): string => printable(String(line.msg));
  return pino(
    options,
    pretty({ destination: 2, sync: true, hideObject: true, translateTime: 'SYS:HH:MM:ss', messageFormat }),
  );
}
