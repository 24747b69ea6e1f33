import { createHash } from 'node:crypto';
import { basename } from 'node:path';
import type { AlertSettings } from '../../config/output-settings.js';
import { readSecret } from '../../config/secrets.js';
import type { Settings } from '../../config/settings.js';
import { runProcess } from '../../host/process.js';
import { type Finding, isAtLeast, SEVERITY_OF_KIND } from '../../model/finding.js';
import { inTime, request } from '../request.js';
import { DeliveryError } from '../retry.js';
import { Alertmanager } from './alertmanager.js';
import { FAILURE_IN_REPLY, FORMATS, jsonOf } from './formats.js';
import type { Message } from './message.js';

export interface Destination {
  /** A hash of the destination's settings, leaving out `kinds` and `min_severity`. */
  id: string;
  /** Safe to show: it has no path, password or argument. */
  name: string;
  wants(finding: Finding): boolean;
  /** The text is shortened to `maxBytes`. Returns a complaint if the message reached only some of its recipients. */
  send(message: Message, signal: AbortSignal, maxBytes?: number): Promise<string | undefined>;
  /** Set only for a destination that keeps its own state for each finding and decides itself when to notify people. */
  keepUp?: Alertmanager['keepUp'];
}

interface Transport extends Pick<Destination, 'name' | 'keepUp'> {
  send(message: Message, maxBytes: number, signal: AbortSignal): Promise<string | undefined> | Promise<void>;
}

/** A command that exits with 65 (`EX_DATAERR` of sysexits.h) refuses the message, which is treated as HTTP 400. */
const BAD_DATA = { failure: / exited with 65\b/, status: 400 };

export function destinationsOf({ alert: alerts, smtp }: Pick<Settings, 'alert' | 'smtp'>): Destination[] {
  const destinations = new Map<string, Destination>();
  for (const [index, settings] of alerts.entries()) {
    const { kinds: _kinds, min_severity: _least, ...target } = settings;
    if (target.format === 'json') target.format = undefined;
    const id = createHash('sha256').update(JSON.stringify(target)).digest('hex').slice(0, 12);
    const { name, send, keepUp } = transportOf(settings, smtp);
    const twin = destinations.get(id);
    destinations.set(id, {
      id,
      name: alerts.length > 1 ? `${name} (${index + 1})` : name,
      // A destination that is listed twice gets what either entry asks for, and each message only once.
      wants: (finding) => isWanted(finding, settings) || !!twin?.wants(finding),
      send: async (message, stop, maxBytes = Number.POSITIVE_INFINITY) =>
        (await inTime(stop, async (signal) => send(message, maxBytes, signal))) || undefined,
      keepUp: keepUp && ((standing, isOver, stop) => inTime(stop, (signal) => keepUp(standing, isOver, signal))),
    });
  }
  return [...destinations.values()];
}

/** A kind whose severity is always `info` is sent if `kinds` names it, whatever `min_severity` says. */
function isWanted({ kind, severity }: Finding, { kinds, min_severity: least }: AlertSettings): boolean {
  if (kinds && !kinds.includes(kind)) return false;
  return isAtLeast(severity, least) || (kinds !== undefined && SEVERITY_OF_KIND[kind] === 'info');
}

function transportOf(settings: AlertSettings, smtp: Settings['smtp']): Transport {
  const { webhook, alertmanager, email, command = [], format = 'json' } = settings;
  if (webhook) {
    return {
      name: `webhook ${new URL(webhook).host}`,
      async send(message, maxBytes, signal): Promise<void> {
        const { headers, secrets } = headersOf(settings);
        for (const post of FORMATS[format](message, maxBytes, settings)) {
          const url = withQuery(webhook, post.query);
          const how = { url, body: post.body, headers, secrets: secrets.concat(post.secrets ?? []) };
          await request({ method: 'POST', ...how, failsIfReplyHas: FAILURE_IN_REPLY[format] }, signal);
        }
      },
    };
  }
  if (alertmanager) {
    const api = new Alertmanager(alertmanager, () => headersOf(settings));
    return {
      name: `Alertmanager ${new URL(alertmanager).host}`,
      send: (message, _maxBytes, signal) => api.send(message, signal),
      keepUp: api.keepUp.bind(api),
    };
  }
  if (email && smtp) {
    return {
      name: `mail through ${smtp.host}`,
      send: async (...how) => (await import('./mail.js')).sendMail(smtp, email, ...how),
    };
  }
  const [program = '', ...args] = command;
  return {
    name: `command ${basename(program)}`,
    async send(message, maxBytes, signal): Promise<void> {
      const input = `${JSON.stringify(jsonOf(message, maxBytes))}\n`;
      const { failure } = await runProcess(program, args, { input, signal });
      if (failure) throw new DeliveryError(failure, BAD_DATA.failure.test(failure) ? BAD_DATA.status : undefined);
    },
  };
}

/** Adds query parameters to an address. Those that the address already has take precedence and are not re-encoded. */
function withQuery(address: string, query: Record<string, string> = {}): string {
  const url = new URL(address);
  const added = new URLSearchParams(Object.entries(query).filter(([name]) => !url.searchParams.has(name)));
  url.search = [url.search, String(added)].filter(Boolean).join('&');
  return url.href;
}

function headersOf({ headers, header_files = {} }: AlertSettings): {
  headers: Record<string, string>;
  secrets: string[];
} {
  const secret = Object.entries(header_files).map(([name, file]) => [name, readSecret(name, file) ?? ''] as const);
  // A reply may repeat a token without the `Bearer` before it.
  const secrets = secret.map(([, value]) => value.split(' ').at(-1) ?? '');
  return { headers: { ...headers, ...Object.fromEntries(secret) }, secrets };
}
