import { z } from 'zod';
import { parseDurationMs } from '../formats/quantities.js';
import { FINDING_KINDS, SEVERITIES } from '../model/finding.js';
import { DAY_MS, SECOND_MS } from '../model/units.js';
import { isLoopback, name, oneOf, parsed, path, secretFile, TABLE, url, within } from './values.js';

export const DEFAULT_DATABASE = 'ssdwatch';

export const influxSchema = z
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

const WEBHOOK_FORMATS = ['json', 'slack', 'teams', 'discord', 'google-chat', 'ntfy', 'gotify', 'pagerduty'] as const;
const COMMAND = 'must be a list such as ["program", "argument"]; no shell is used';
const ADDRESSES = 'must be a list such as ["storage@example.org"]';

const MAIL_ADDRESS = /^([^\s@<>,;]+@[^\s@<>,;]+|[^<>\p{Cc}]*<[^\s@<>,;]+@[^\s@<>,;]+>)$/u;
const mailAddress = parsed('a mail address', (text) => (MAIL_ADDRESS.test(text) ? text : undefined));
const headerValue = parsed('one line of ASCII in quotes', (text) => (/^[ -~]+$/.test(text) ? text : undefined));

function headersWith(value: z.ZodType<string, string>): z.ZodType<Record<string, string>, Record<string, string>> {
  return z
    .record(z.string(), value, 'must be a table such as { X-Team = "storage" }')
    .refine((headers) => Object.keys(headers).every((header) => /^[\w!#$%&'*+.^`|~-]+$/.test(header)), {
      error: 'has a name that no header may have',
    });
}

export const alertSchema = z
  .strictObject({
    webhook: url.optional(),
    alertmanager: url.optional(),
    command: z.array(z.string(COMMAND), COMMAND).min(1, COMMAND).optional(),
    email: z.array(mailAddress, ADDRESSES).min(1, ADDRESSES).optional(),
    format: oneOf(WEBHOOK_FORMATS).optional(),
    headers: headersWith(headerValue).optional(),
    header_files: headersWith(secretFile).optional(),
    routing_key_file: secretFile.optional(),
    kinds: z.array(oneOf(FINDING_KINDS), 'must be a list of kinds, in [brackets]').optional(),
    min_severity: oneOf(SEVERITIES).default('warning'),
  })
  .superRefine((alert, context) => {
    const { webhook, alertmanager, command, email, format } = alert;
    if ([webhook, alertmanager, command, email].filter(Boolean).length !== 1)
      context.addIssue('needs exactly one of webhook, alertmanager, command and email');
    const needs = (key: keyof typeof alert, isMet: unknown, what: string): void => {
      if (alert[key] && !isMet) context.addIssue({ code: 'custom', path: [key], message: `needs ${what} beside it` });
    };
    needs('format', webhook, 'a webhook');
    needs('headers', webhook ?? alertmanager, 'a webhook or alertmanager');
    needs('header_files', webhook ?? alertmanager, 'a webhook or alertmanager');
    needs('routing_key_file', format === 'pagerduty', 'format = "pagerduty"');
  });

const PORT = 'must be a whole number from 1 to 65535';
const IMPLICIT_TLS_PORT = 465;

export const smtpSchema = z
  .strictObject(
    {
      host: parsed(
        'a host name or address, with no port',
        (text) => /^([\w.-]+|[\da-f]*:[\da-f]*:[\da-f:.]*)$/i.exec(text)?.[0],
      ),
      port: z.int(PORT).min(1, PORT).max(65_535, PORT).optional(),
      from: mailAddress,
      security: oneOf(['starttls', 'tls', 'none']).optional(),
      username: name.optional(),
      password_file: secretFile.optional(),
      ca_file: path.optional(),
    },
    TABLE,
  )
  .refine(({ username, password_file }) => username || !password_file, {
    path: ['password_file'],
    error: 'needs a username beside it',
  })
  .refine(({ username, security, host }) => !username || security !== 'none' || isLoopback(host), {
    path: ['security'],
    error: 'would send the password in the clear; use "starttls" or "tls"',
  })
  .transform((smtp) => ({
    ...smtp,
    security: smtp.security ?? (smtp.port === IMPLICIT_TLS_PORT ? 'tls' : 'starttls'),
  }));

export const heartbeatSchema = z.strictObject(
  {
    url,
    every: parsed('a duration from "1s" to "1d"', (text) => within(parseDurationMs(text), SECOND_MS, DAY_MS)).prefault(
      '1m',
    ),
  },
  TABLE,
);

export type InfluxSettings = z.output<typeof influxSchema>;
export type AlertSettings = z.output<typeof alertSchema>;
export type WebhookFormat = (typeof WEBHOOK_FORMATS)[number];
export type SmtpSettings = z.output<typeof smtpSchema>;
export type HeartbeatSettings = z.output<typeof heartbeatSchema>;
