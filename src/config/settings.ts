import { homedir } from 'node:os';
import { isAbsolute, join, normalize } from 'node:path';
import { z } from 'zod';
import { parseDurationMs, parseFraction, parseSizeBytes } from '../formats/quantities.js';
import { FINDING_KINDS, URGENT_KINDS } from '../model/finding.js';
import { DAY_MS, GIB, MIB } from '../model/units.js';
import { isRecurringCron } from './cron.js';

export type RoundSchedule = { everyMs: number } | { cron: string };

export interface ListenAddress {
  host: string;
  port: number;
}

/** A string that `parse` turns into a value, or rejects by returning undefined. */
function parsed<T>(expected: string, parse: (text: string) => T | undefined): z.ZodType<T, string> {
  return z
    .string({ error: ({ input }) => `${input === undefined ? 'is missing; it ' : ''}must be ${expected}` })
    .transform((text, context) => {
      const value = parse(text.trim());
      if (value === undefined) context.addIssue(`must be ${expected}`);
      return value as T;
    });
}

function within(value: number | undefined, low: number, high: number): number | undefined {
  return value !== undefined && value >= low && value <= high ? value : undefined;
}

function oneOf<const T extends readonly [string, ...string[]]>(names: T): z.ZodType<T[number], string> {
  const expected = `one of ${names.map((name) => `"${name}"`).join(', ')}`;
  return parsed(expected, (text) => names.find((name) => name === text));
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

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[?::1\]?)$/i.test(host);
}

function parseHttpUrl(text: string): string | undefined {
  return URL.canParse(text) && /^https?:$/.test(new URL(text).protocol) ? text : undefined;
}

function defaultStateDir(): string {
  if (process.getuid?.() === 0) return '/var/lib/ssdwatch';
  return join(process.env.XDG_STATE_HOME || join(homedir(), '.local/state'), 'ssdwatch');
}

const path = parsed('an absolute path', (text) => (isAbsolute(text) ? normalize(text) : undefined));
const name = parsed('a name in quotes', (text) => text || undefined);
const url = parsed('an http:// or https:// address', parseHttpUrl);

const FILE_COUNT = 'must be a whole number from 0 to 64';
const watchSchema = z.strictObject({
  dir: path,
  files: z.int(FILE_COUNT).min(0, FILE_COUNT).max(64, FILE_COUNT).default(8),
  file_size: parsed('a size from "1MiB" to "4GiB"', (text) => within(parseSizeBytes(text), MIB, 4 * GIB))
    .transform((bytes) => Math.floor(bytes / MIB) * MIB)
    .prefault('256MiB'),
  track: z.array(path, 'must be a list of paths or patterns, in [brackets]').default([]),
  copy_tracked: z.boolean('must be true or false, without quotes').default(false),
});

/** An absolute path, or the name of a systemd credential. */
const secretFile = parsed('a path, or the name of a systemd credential', (text) => text || undefined);

export const DEFAULT_DATABASE = 'ssdwatch';

const influxSchema = z
  .strictObject({
    url: url.refine((text) => !/^[^/]*\/\/[^/]*@|\?/.test(text), {
      error: 'must hold no password or query; use username and password_file',
    }),
    database: name.optional(),
    retention_policy: name.optional(),
    username: name.optional(),
    password_file: secretFile.optional(),
    org: name.optional(),
    bucket: name.optional(),
    token_file: secretFile.optional(),
    ca_file: path.optional(),
  })
  .superRefine((influx, context) => {
    const misplaced = influx.bucket
      ? (['database', 'retention_policy', 'username', 'password_file'] as const)
      : (['org', 'token_file'] as const);
    const message = influx.bucket ? 'is for InfluxDB 1.x, and bucket for 2.x and 3' : 'needs a bucket beside it';
    for (const key of misplaced) if (influx[key]) context.addIssue({ code: 'custom', path: [key], message });
  });

const COMMAND = 'must be a list such as ["program", "argument"]; no shell is used';
const alertSchema = z
  .strictObject({
    webhook: url.optional(),
    alertmanager: url.optional(),
    command: z.array(z.string(COMMAND), COMMAND).min(1, COMMAND).optional(),
    kinds: z.array(oneOf(FINDING_KINDS), 'must be a list of kinds, in [brackets]').default([...URGENT_KINDS]),
  })
  .refine(({ webhook, alertmanager, command }) => [webhook, alertmanager, command].filter(Boolean).length === 1, {
    error: 'needs exactly one of webhook, alertmanager and command',
  });

const TABLE = 'must be a table, headed by its name in [brackets]';
export const settingsSchema = z.strictObject({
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
        rounds: parsed('a duration such as "1h", or a cron expression such as "0 * * * *"', parseRounds).prefault('6h'),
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
  influxdb: influxSchema.optional(),
  alert: z.array(alertSchema, 'must be headed [[alert]], in double brackets').default([]),
});

/** Sizes are in bytes, durations in milliseconds and shares in fractions. */
export type Settings = z.output<typeof settingsSchema>;
export type WatchSettings = z.output<typeof watchSchema>;
export type InfluxSettings = z.output<typeof influxSchema>;
export type AlertSettings = z.output<typeof alertSchema>;

export function defaultWatch(dir: string): WatchSettings {
  return watchSchema.parse({ dir });
}
