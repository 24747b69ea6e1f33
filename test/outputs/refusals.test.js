// The replies are those that the services document, or that their users have reported. The services are not real.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Alerter } from '../../dist/outputs/alerts/alerter.js';
import { destinationsOf } from '../../dist/outputs/alerts/destinations.js';
import { trialMessage } from '../../dist/outputs/alerts/message.js';
import { handOverProgress } from '../../dist/outputs/alerts/progress.js';
import { Store } from '../../dist/store/store.js';
import { receiver } from '../support/receiver.js';
import { scratchFile } from '../support/scratch.js';

const { signal } = new AbortController();

function host() {
  const store = Store.temporary();
  const it = {
    restart(...alerts) {
      const destinations = destinationsOf({ alert: alerts.map((alert) => ({ ...alert, kinds: ['unreadable'] })) });
      handOverProgress(destinations, store);
      it.alerters = destinations.map((destination) => new Alerter(destination, store, undefined));
    },
    raise(name, changes = {}) {
      const [finding] = trialMessage('h', Date.now()).findings;
      store.findings.save([{ ...finding, id: `id-${name}`, kind: 'unreadable', ...changes }], [], Date.now());
    },
    resolve: (name) => it.raise(name, { status: 'resolved', resolved_at: new Date().toISOString() }),
    /** Returns the failure that `status` would show. */
    async deliver() {
      const tries = await Promise.allSettled(it.alerters.map((alerter) => alerter.catchUp(signal)));
      return tries.find(({ reason }) => reason)?.reason.message;
    },
    counts: () =>
      it.alerters.map((alerter) => alerter.health()).flatMap((one) => [one.pending_messages, one.set_aside_messages]),
  };
  return it;
}

const sent = (server) => server.messages().map(({ event, findings }) => `${event} ${findings.map(({ id }) => id)}`);

test.each([
  ['pagerduty', 400, 'Invalid routing key'],
  ['pagerduty', 400, `{"message":"Event object is invalid","errors":["Length of 'routing_key' is incorrect"]}`],
  ['teams', 400, '{"error":{"code":"WorkflowTriggerIsNotEnabled"}}'],
  ['teams', 200, 'Webhook message delivery failed with error: Microsoft Teams endpoint returned HTTP error 403'],
  ['google-chat', 400, '{"error":{"code":400,"message":"API key not valid. Please pass a valid API key."}}'],
  ['discord', 400, '{"message":"Webhooks posted to forum channels must have a thread_name or thread_id"}'],
  ['slack', 400, 'user_not_found'],
  ['slack', 200, '{"ok":false,"error":"invalid_auth"}'],
  ['json', 400, 'The plain HTTP request was sent to HTTPS port'],
  ['json', 422, ''],
])('%s: after %i %s the message is kept through a restart, and then sent in order', async (format, status, reply) => {
  const [it, server] = [host(), await receiver(() => [status, reply])];
  const alert = { webhook: server.url, format, routing_key_file: scratchFile('0123abc') };
  it.restart(alert);
  it.raise('a');
  for (const _try of [1, 2, 3]) expect(await it.deliver()).toContain(reply);
  it.resolve('a');
  it.restart(alert);
  await it.deliver();
  expect(it.counts()).toEqual([1, 0]);
  server.answer = () => [200];
  server.accepted.length = 0;
  expect([await it.deliver(), it.counts()]).toEqual([undefined, [0, 0]]);
  expect(server.accepted.map(({ body }) => /All clear|"resolve"/.test(body))).toEqual([false, true]);
});

test('an incident is resolved once the file has the right key again', async () => {
  const server = await receiver(({ body }) => (body.includes('right') ? [202] : [400, 'Invalid routing key']));
  const [it, keyFile] = [host(), scratchFile('right')];
  it.restart({ webhook: server.url, format: 'pagerduty', routing_key_file: keyFile });
  it.raise('a');
  await it.deliver();
  writeFileSync(keyFile, 'wrong');
  it.resolve('a');
  expect(await it.deliver()).toContain('Invalid routing key (check the settings');
  writeFileSync(keyFile, 'right');
  await it.deliver();
  expect(server.messages().map(({ event_action }) => event_action)).toEqual(['trigger', 'resolve']);
});

test('a mended address gets what was kept for the wrong one, and an added one only what is active', async () => {
  const [it, server, added] = [host(), await receiver(), await receiver()];
  it.restart({ webhook: `${server.url}/old` });
  for (const name of ['ends', 'stands']) it.raise(name);
  await it.deliver();
  server.accepted.length = 0;
  server.answer = ({ url }) => (url === '/new' ? [200] : [400, 'API key not valid']);
  it.raise('brief');
  for (const name of ['ends', 'brief']) it.resolve(name);
  await it.deliver();
  it.restart({ webhook: `${server.url}/typo` });
  await it.deliver();
  it.restart({ webhook: added.url }, { webhook: `${server.url}/new` });
  await it.deliver();
  expect(sent(server)).toEqual(['raised id-stands,id-brief', 'resolved id-ends,id-brief']);
  expect(sent(added)).toEqual(['raised id-stands']);
});

test.each([
  ['blames the settings stays kept', 'invalid token', [1, 0]],
  ['gives no reason is set aside', 'no', [0, 1]],
])('later news of the drive passes a refused message, and one whose refusal %s', async (_, reply, counts) => {
  const [it, server] = [
    host(),
    await receiver(({ body }) => (body.includes('id-new') && !body.includes('id-bad') ? [200] : [400, reply])),
  ];
  it.restart({ webhook: server.url });
  it.raise('bad');
  await it.deliver();
  expect(it.counts()).toEqual([1, 0]);
  it.raise('new');
  for (const _try of [1, 2]) await it.deliver();
  expect([sent(server), it.counts()]).toEqual([['raised id-new'], counts]);
});
