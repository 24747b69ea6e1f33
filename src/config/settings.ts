import { homedir } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { parseDurationMs, parseFraction, parseSizeBytes } from '../formats/quantities.js';
import { DAY_MS, GIB, MIB, SECOND_MS } from '../model/units.js';
import { isRecurringCron } from './cron.js';
import { alertSchema, heartbeatSchema, influxSchema, smtpSchema } from './output-settings.js';
import { isLoopback, oneOf, parsed, path, secretFile, TABLE, within } from './values.js';

export type RoundSchedule = { everyMs: number } | { cron: string };

export interface DeviceSettings {
  device: string;
  label?: string;
  survey: boolean;
}

export interface ListenAddress {
  host: string;
  port: number;
}

function parseRounds(text: string): RoundSchedule | undefined {
  const everyMs = within(parseDurationMs(text), 1, 365 * DAY_MS);
  if (everyMs) return { everyMs };
  return isRecurringCron(text) ? { cron: text } : undefined;
}

function parseListen(text: string): ListenAddress | 'off' | undefined {
  if (text === 'off') return text;
  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text) ?? [];
  const host = bracketed ?? plain;
  return host && Number(port) < 2 ** 16 ? { host, port: Number(port) } : undefined;
}

function defaultStateDir(): string {
  if (process.getuid?.() === 0) return '/var/lib/ssdwatch';
  return join(process.env.XDG_STATE_HOME || join(homedir(), '.local/state'), 'ssdwatch');
}

/** The smallest refresh budget: enough to write the smallest reference file and still move a little data. */
export const LEAST_REFRESH_BYTES = 4 * MIB;

const TRUE_OR_FALSE = 'must be true or false, without quotes';
const FILE_COUNT = 'must be a whole number from 0 to 64';
const watchSchema = z
  .strictObject({
    dir: path.optional(),
    device: path.optional(),
    label: parsed('one line of up to 80 characters, in quotes', (text) => /^\P{Cc}{1,80}$/u.exec(text)?.[0]).optional(),
    files: z.int(FILE_COUNT).min(0, FILE_COUNT).max(64, FILE_COUNT).default(8),
    file_size: parsed('a size from "1MiB" to "4GiB"', (text) => within(parseSizeBytes(text), MIB, 4 * GIB))
      .transform((bytes) => Math.floor(bytes / MIB) * MIB)
      .prefault('256MiB'),
    track: z.array(path, 'must be a list of paths or patterns, in [brackets]').default([]),
    copy_tracked: z.boolean(TRUE_OR_FALSE).default(false),
    survey: z.boolean(TRUE_OR_FALSE).default(true),
  })
  .superRefine(({ dir, device, track }, context) => {
    if (!dir && !device)
      context.addIssue({
        code: 'custom',
        path: ['dir'],
        message: 'is missing; it must be an absolute path, unless device is set',
      });
    if (dir && device)
      context.addIssue({
        code: 'custom',
        path: ['device'],
        message: 'stands in place of dir; give each its own [[watch]]',
      });
    if (device && track.length > 0)
      context.addIssue({ code: 'custom', path: ['track'], message: 'needs a dir beside it' });
  });

export const settingsSchema = z
  .strictObject({
    state_dir: path.default(defaultStateDir),
    watch: z.array(watchSchema, 'must be headed [[watch]], in double brackets').default([]),
    probe: z
      .strictObject(
        {
          reader: oneOf(['auto', 'fio', 'builtin']).default('auto'),
          tracer: oneOf(['auto', 'blktrace', 'tracefs', 'none']).default('auto'),
        },
        TABLE,
      )
      .prefault({}),
    schedule: z
      .strictObject(
        {
          rounds: parsed('a duration such as "1h", or a cron expression such as "0 * * * *"', parseRounds).prefault(
            '12h',
          ),
          compare: parsed('a duration such as "1h", or "off"', (text) =>
            text === 'off' ? text : within(parseDurationMs(text), 1, 365 * DAY_MS),
          ).optional(),
          pulse: parsed('a duration such as "20s", "auto" or "off"', (text) =>
            text === 'off' || text === 'auto' ? text : within(parseDurationMs(text), 1, DAY_MS),
          ).prefault('auto'),
          io_budget: parsed('a share from "0%" to "100%"', (text) => within(parseFraction(text), 0, 1)).prefault('1%'),
        },
        TABLE,
      )
      .prefault({}),
    http: z
      .strictObject(
        {
          listen: parsed('an address such as "127.0.0.1:9798", or "off"', parseListen).prefault('127.0.0.1:9798'),
          token_file: secretFile.optional(),
        },
        TABLE,
      )
      .refine(({ listen, token_file }) => listen === 'off' || isLoopback(listen.host) || token_file, {
        path: ['listen'],
        error: 'is not a loopback address, so it needs a token_file beside it',
      })
      .prefault({}),
    history: z
      .strictObject(
        {
          thin_after: parsed('a duration of "30d" or more, or "never"', (text) =>
            text === 'never' ? text : within(parseDurationMs(text), 30 * DAY_MS, Number.MAX_SAFE_INTEGER),
          ).prefault('never'),
        },
        TABLE,
      )
      .prefault({}),
    refresh: z
      .strictObject(
        {
          window: parsed('a duration from "1s" to "7d"', (text) =>
            within(parseDurationMs(text), SECOND_MS, 7 * DAY_MS),
          ).prefault('4h'),
          budget: parsed('a size of "4MiB" or more', (text) =>
            within(parseSizeBytes(text), LEAST_REFRESH_BYTES, Number.MAX_SAFE_INTEGER),
          ).prefault('1TiB'),
          rate: parsed('a size of "1MiB" or more, which is for each second', (text) =>
            within(parseSizeBytes(text.replace(/\/s$/, '')), MIB, Number.MAX_SAFE_INTEGER),
          ).prefault('100MiB'),
        },
        TABLE,
      )
      .prefault({}),
    influxdb: influxSchema.optional(),
    alert: z.array(alertSchema, 'must be headed [[alert]], in double brackets').default([]),
    smtp: smtpSchema.optional(),
    heartbeat: heartbeatSchema.optional(),
  })
  .refine(({ alert, smtp }) => smtp || !alert.some(({ email }) => email), {
    path: ['alert', 0, 'email'],
    error: 'needs an [smtp] table',
  })
  .transform(({ watch, ...settings }) => ({
    ...settings,
    watch: watch.flatMap(({ dir, device: _device, ...rest }) => (dir ? { dir, ...rest } : [])),
    devices: watch.flatMap(({ device, label, survey }): DeviceSettings[] =>
      device ? [{ device, label, survey }] : [],
    ),
  }));

/** Sizes are in bytes, durations in milliseconds and shares in fractions. */
export type Settings = z.output<typeof settingsSchema>;
export type WatchSettings = Settings['watch'][number];

export function defaultWatch(dir: string): WatchSettings {
  return { ...watchSchema.parse({ dir }), dir };
}
