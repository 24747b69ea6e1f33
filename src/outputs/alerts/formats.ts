import { createHash } from 'node:crypto';
import type { AlertSettings, WebhookFormat } from '../../config/output-settings.js';
import { readSecret } from '../../config/secrets.js';
import { commandLine } from '../../formats/shell.js';
import { printable } from '../../formats/text.js';
import { InputError } from '../../model/errors.js';
import { type Finding, isAtLeast, isUrgent } from '../../model/finding.js';
import { groupBy } from '../../stats/curves.js';
import type { HttpRequest } from '../request.js';
import { commandOf, headlineOf, type Message, type Style, textOf, withoutMiddle } from './message.js';
import { topicOf } from './policy.js';

/** One request to the webhook. `query` is added to its address. */
export interface Post extends Pick<HttpRequest, 'body' | 'secrets'> {
  query?: Record<string, string>;
}

/** `maxBytes` is finite once the destination has refused the message as it was. */
type Format = (message: Message, maxBytes: number, settings: AlertSettings) => Post[];

function hexEscaped(text: string, special: RegExp): string {
  return printable(text).replace(special, (char) => `\\x${char.charCodeAt(0).toString(16)}`);
}

const asCode = (name: string, special = /`/g): string => `\`${hexEscaped(name, special)}\``;

/** Quotes a name for Slack, which interprets `<!channel>` even in code and needs `&`, `<` and `>` as entities. */
function forSlack(name: string): string {
  return asCode(name.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;'));
}

const SLACK = { quote: forSlack, isMarkdown: true, unsafe: '`&<>' };

/** Each limit is that of the service's own documentation, in bytes, which are never fewer than characters. */
const STYLES = {
  json: { ...SLACK, maxBytes: 16_000 },
  slack: { ...SLACK, maxBytes: 4000 },
  // A Teams card may take 28 KB. Its text runs ignore Markdown, but do interpret `{{DATE()}}` and `<at>`.
  teams: { quote: (name) => hexEscaped(name, /[{<]/g), unsafe: '{<', maxBytes: 8000 },
  discord: { quote: (name) => asCode(name), isMarkdown: true, unsafe: '`', maxBytes: 2000 },
  // Google Chat has no HTML entities, and treats `<users/all>` as a mention.
  'google-chat': { quote: (name) => asCode(name, /[`<]/g), isMarkdown: true, unsafe: '`<', maxBytes: 4000 },
  // ntfy turns a message of 4,096 bytes or more into an attachment.
  ntfy: { quote: printable, maxBytes: 4000 },
  gotify: { quote: printable, maxBytes: 16_000 },
  pagerduty: { quote: printable, maxBytes: 16_000 },
} satisfies Record<WebhookFormat, Style>;
const MAX_TITLE_CHARS = 200;
/** PagerDuty accepts a summary of up to 1,024 characters. */
const MAX_SUMMARY_CHARS = 500;

function textFor(format: WebhookFormat, message: Message, maxBytes: number): string {
  return textOf(message, { ...STYLES[format], maxBytes: Math.min(maxBytes, STYLES[format].maxBytes) });
}

export function titleOf(message: Message): string {
  return withoutMiddle(headlineOf(message), MAX_TITLE_CHARS);
}

function isPressing({ event, findings }: Message): boolean {
  return (event === 'raised' || event === 'worsened') && findings.some(isUrgent);
}

/** The JSON that a command or a webhook of the default format receives. */
export function jsonOf(message: Message, maxBytes = Number.POSITIVE_INFINITY): object {
  const { event, findings } = message;
  const text = textFor('json', message, maxBytes);
  const { words } = commandOf(message) ?? {};
  if (!Number.isFinite(maxBytes)) return { event, text, command: words ? commandLine(words) : null, findings };
  const brief = findings.map(({ id, kind, status, severity, loss }) => ({ id, kind, status, severity, loss }));
  const fitting = Math.floor(maxBytes / JSON.stringify(brief[0]).length);
  return { event, text, findings: brief.slice(0, fitting), shortened: true };
}

function teamsCard(text: string): object {
  const body = text.split('\n').map((line, index) => ({
    type: 'RichTextBlock',
    inlines: [{ type: 'TextRun', text: line, weight: index === 0 ? 'Bolder' : 'Default' }],
  }));
  const schema = 'http://adaptivecards.io/schemas/adaptive-card.json';
  const content = { $schema: schema, type: 'AdaptiveCard', version: '1.2', body, msteams: { width: 'Full' } };
  return { type: 'message', attachments: [{ contentType: 'application/vnd.microsoft.card.adaptive', content }] };
}

/** Builds requests for PagerDuty's Events API v2. Each topic is one incident, and a test alert is resolved at once. */
function pagerDutyEvents(
  { event, findings: all, standing }: Message,
  maxBytes: number,
  settings: AlertSettings,
): Post[] {
  const key =
    readSecret('pagerduty-routing-key', settings.routing_key_file) ??
    /\/integration\/(\w+)\/enqueue/.exec(settings.webhook ?? '')?.[1];
  if (!key) throw new InputError('PagerDuty needs its integration key; set routing_key_file in [[alert]]');
  return [...groupBy(all, topicOf)].flatMap(([topic, findings]) => {
    const rank = ({ severity }: Finding): number => Number(isAtLeast(severity, 'warning'));
    const [worst] = findings.toSorted((a, b) => rank(b) - rank(a) || b.loss - a.loss) as [Finding];
    const common = { routing_key: key, dedup_key: createHash('sha256').update(`${worst.host} ${topic}`).digest('hex') };
    const text = textFor('pagerduty', { event, findings, standing }, maxBytes);
    const payload = {
      summary: withoutMiddle(text.split('\n')[0] ?? '', MAX_SUMMARY_CHARS),
      source: worst.host ?? 'ssdwatch',
      severity: event === 'test' ? 'info' : worst.severity,
      component: worst.drive ?? undefined,
      class: worst.kind,
      custom_details: { text },
    };
    return [
      ...(event === 'resolved' ? [] : [{ ...common, event_action: 'trigger', payload, client: 'ssdwatch' }]),
      ...(event === 'resolved' || event === 'test' ? [{ ...common, event_action: 'resolve' }] : []),
    ].map((body) => ({ body, secrets: [key] }));
  });
}

/** Slack's Web API and the connectors of Teams answer 200 when they fail, and say so only in the body. */
export const FAILURE_IN_REPLY: Partial<Record<WebhookFormat, RegExp>> = {
  slack: /^\s*\{\s*"ok"\s*:\s*false/,
  teams: /^Webhook message delivery failed/,
};

const SUPPRESS_EMBEDS = 4;

export const FORMATS: Record<WebhookFormat, Format> = {
  json: (message, maxBytes) => [{ body: jsonOf(message, maxBytes) }],
  slack: (message, maxBytes) => [{ body: { text: textFor('slack', message, maxBytes), unfurl_links: false } }],
  teams: (message, maxBytes) => [{ body: teamsCard(textFor('teams', message, maxBytes)) }],
  discord: (message, maxBytes) => [
    {
      // Without `wait`, Discord reports success even for a message that it then fails to save.
      query: { wait: 'true' },
      body: { content: textFor('discord', message, maxBytes), allowed_mentions: { parse: [] }, flags: SUPPRESS_EMBEDS },
    },
  ],
  'google-chat': (message, maxBytes) => [{ body: { text: textFor('google-chat', message, maxBytes) } }],
  ntfy: (message, maxBytes) => [
    {
      query: { title: titleOf(message), priority: isPressing(message) ? 'high' : 'default' },
      body: textFor('ntfy', message, maxBytes),
    },
  ],
  gotify: (message, maxBytes) => [
    {
      body: {
        title: titleOf(message),
        message: textFor('gotify', message, maxBytes),
        priority: isPressing(message) ? 8 : 4,
        extras: { 'client::display': { contentType: 'text/plain' } },
      },
    },
  ],
  pagerduty: pagerDutyEvents,
};
