import { describe, expect, test } from 'vitest';
import { parseSettings } from '../../dist/config/load.js';
import { sendTrial } from '../../dist/outputs/alerts/alerter.js';
import { destinationsOf } from '../../dist/outputs/alerts/destinations.js';
import { slowFile } from '../support/findings.js';
import { receiver } from '../support/receiver.js';
import { scratchFile } from '../support/scratch.js';

const { signal } = new AbortController();
const MARKUP = '<!channel> @everyone <users/all> <at>x</at> [a](http://b) `*_ {{DATE(x)}}\n';

function slowFiles(count, name) {
  return Array.from({ length: count }, (_, index) => slowFile(`/d/${name}/${index}`, { host: 'h' }));
}

async function webhook(format, more = '', answer = undefined) {
  const server = await receiver(answer);
  const key = format === 'pagerduty' ? `routing_key_file = "${scratchFile('0123key\n')}"` : '';
  const toml = `[[alert]]\nwebhook = "${server.url}/hook/T0KEN123?a=%20b"\nformat = "${format}"\n${key}\n${more}`;
  return { server, destination: destinationsOf(parseSettings(toml))[0] };
}

const json = (pick) => (body) => pick(JSON.parse(body));
const outsideCode = (text) => text.replace(/^```\n[^`]*\n```$|`[^`]*`/gm, '');

/** Where each service has its text, the limit of that, and what it would act on. None of the services is real. */
const SERVICES = {
  slack: [json(({ text }) => text), 4000, (text) => /[<>]/.test(text) || /[@*]/.test(outsideCode(text))],
  discord: [json(({ content }) => content), 2000, (text) => /[<@*]/.test(outsideCode(text))],
  'google-chat': [json(({ text }) => text), 4096, (text) => text.includes('<') || /\*/.test(outsideCode(text))],
  teams: [
    json(({ attachments }) => attachments[0].content.body.map(({ inlines }) => inlines[0].text).join('\n')),
    14_000,
    (text) => /\{\{|<at>/.test(text),
  ],
  ntfy: [(body) => body, 4095, (text) => text.startsWith('{')],
  gotify: [json(({ message }) => message), 16_000, (text) => text.includes('}}\n')],
  pagerduty: [json(({ payload }) => payload.custom_details.text), 16_000, (text) => text.includes('}}\n')],
};

describe.each(Object.entries(SERVICES))('%s', (format, [textIn, maxBytes, isActedOn]) => {
  test.each([
    ['markup', slowFiles(1, MARKUP)],
    ['many long names', slowFiles(40, `${MARKUP}${'😀<'.repeat(900)}`)],
  ])('%s stay text, within the limit and with the remedy', async (_name, findings) => {
    const { server, destination } = await webhook(format);
    await destination.send({ event: 'raised', findings }, signal);
    const [{ body, url }] = server.accepted;
    const text = textIn(body);
    expect([Buffer.byteLength(text) <= maxBytes, Buffer.byteLength(body) < 28_000]).toEqual([true, true]);
    expect([isActedOn(text), text.isWellFormed(), url.includes('?a=%20b')]).toEqual([false, true, true]);
    expect(text).toMatch(/^Not urgent.*\/d\/.*To cure it:\s(```\n)?ssdwatch refresh/s);
  });
});

test('Discord is told to ping nobody', async () => {
  const { server, destination } = await webhook('discord');
  await sendTrial(destination, 0, signal);
  expect(server.messages()[0].allowed_mentions).toEqual({ parse: [] });
});

test("PagerDuty gets one incident for a drive's slow files, which their end resolves; and a trial ends itself", async () => {
  const { server, destination } = await webhook('pagerduty');
  const findings = slowFiles(3, 'x'.repeat(3000));
  await destination.send({ event: 'raised', findings: findings.slice(0, 2) }, signal);
  await destination.send({ event: 'resolved', findings: findings.slice(2) }, signal);
  await sendTrial(destination, 0, signal);
  const events = server.messages();
  expect(events.map(({ event_action }) => event_action)).toEqual(['trigger', 'resolve', 'trigger', 'resolve']);
  expect(events.map(({ dedup_key }) => dedup_key === events[0].dedup_key)).toEqual([true, true, false, false]);
  expect(events[0]).toMatchObject({ routing_key: '0123key', payload: { source: 'h', severity: 'warning' } });
  expect(events[0].payload.summary.length).toBeLessThanOrEqual(1024);
});

test('headers are sent, and a refusal is shown without the secrets that it repeats', async () => {
  const more = `headers = { X-Team = "storage" }\nheader_files = { Authorization = "${scratchFile('Bearer s3cret\r\n')}" }`;
  const echo = ({ url, headers }) => [400, `{"error":\n"no ${url} ${headers.authorization} ${headers['x-team']}"}`];
  const { destination } = await webhook('json', more, echo);
  expect((await sendTrial(destination, 0, signal)).error).toContain(
    'HTTP 400 Bad Request: {"error": "no ***?a=%20b Bearer *** storage"}',
  );
});

test('the default body is shortened for a receiver that finds it too large', async () => {
  const { server, destination } = await webhook('json', '', ({ body }) => [body.length > 700 ? 413 : 200]);
  expect((await sendTrial(destination, 0, signal)).error).toBe(null);
  expect(server.messages()).toMatchObject([{ event: 'test', shortened: true, findings: [{ id: 'test-0' }] }]);
});

test.each([
  ['command = ["x"]\nformat = "slack"', 'line 3: alert.format needs a webhook'],
  ['webhook = "http://h"\nformat = "team"', 'must be one of "json", "slack"'],
  ['webhook = "http://h"\nheaders = { "a b" = "c" }', 'no header may have'],
  ['email = ["a@b"]', 'needs an [smtp] table'],
  ['email = ["a@b"]\n[smtp]\nhost = "h"\nfrom = "a@b"\nusername = "u"\nsecurity = "none"', 'in the clear'],
  ['email = ["a@b"]\n[smtp]\nhost = "h"\nfrom = "a@b"\npassword = "p"', 'use password_file'],
])('%j is refused', (toml, message) => {
  expect(() => parseSettings(`[[alert]]\n${toml}`)).toThrow(message);
});
