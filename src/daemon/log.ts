import { fstatSync } from 'node:fs';
import { type Logger, pino } from 'pino';
import { printable } from '../formats/text.js';
import { LogFile } from './log-file.js';

/** syslog priorities by pino's level, for the prefix of sd-daemon(3). */
const PRIORITIES: Record<number, number> = { 10: 7, 20: 7, 30: 6, 40: 4, 50: 3, 60: 2 };

/**
 * Whether standard error goes to the journal. Child processes inherit `JOURNAL_STREAM`, so the variable counts only if
 * it names the device and inode of standard error (systemd.exec(5)).
 */
function isJournal(): boolean {
  const { dev, ino } = fstatSync(2);
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

function writeToJournal(line: string): void {
  const { level, msg } = JSON.parse(line);
  process.stderr.write(`<${PRIORITIES[level]}>${printable(String(msg))}\n`);
}

const logFile = new LogFile(2);

/** Lines for a file are written in the background, and the process must not end before they are. */
export function untilLogged(): Promise<void> {
  return logFile.untilWritten();
}

/** Plain lines for a terminal or the journal, and JSON for anything else. All go to standard error. */
export async function createLogger(): Promise<Logger> {
  const level = process.env.SSDWATCH_LOG_LEVEL ?? 'info';
  const options = { level, base: null, timestamp: pino.stdTimeFunctions.isoTime };
  if (isJournal()) return pino(options, { write: writeToJournal });
  if (!process.stderr.isTTY) {
    const destination = fstatSync(2).isFile() ? logFile : pino.destination(2);
    return pino({ ...options, formatters: { level: (label) => ({ level: label }) } }, destination);
  }
  const { default: pretty } = await import('pino-pretty');
  const messageFormat = (line: Record<string, unknown>): string => printable(String(line.msg));
  return pino(
    options,
    pretty({ destination: 2, sync: true, hideObject: true, translateTime: 'SYS:HH:MM:ss', messageFormat }),
  );
}
