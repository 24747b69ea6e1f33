import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { destinationsOf } from '../../dist/outputs/alerts/destinations.js';
import { trialMessage } from '../../dist/outputs/alerts/message.js';
import { DAY, HOUR } from '../simulator/histories.js';
import { alertmanager } from '../support/alertmanager.js';
import { lacks } from '../support/needs.js';
import { receiver } from '../support/receiver.js';

const { signal } = new AbortController();
const destinationAt = (url) => destinationsOf({ alert: [{ alertmanager: url, kinds: [] }] })[0];

function skewClock(aheadMs) {
  const realNow = Date.now;
  const now = vi.spyOn(Date, 'now').mockImplementation(() => realNow() + aheadMs);
  onTestFinished(() => now.mockRestore());
}

async function started() {
  const pager = await receiver();
  const manager = await alertmanager(pager);
  const paged = (name = 'SsdwatchFinding') =>
    pager.messages().flatMap(({ status, commonLabels }) => (commonLabels.alertname === name ? status : []));
  return { manager, paged, destination: destinationAt(manager.url) };
}

const findingNow = () => ({ ...trialMessage('h', Date.now()).findings[0], id: 'permanent-1' });

describe.skipIf(lacks('prometheus-alertmanager'))('a real Alertmanager', () => {
  test.each([
    ['2 s ahead', 2000],
    ['400 days ahead', 400 * DAY],
    ['400 days behind', -400 * DAY],
  ])('fires, silences and resolves for a host whose clock is %s', async (_, aheadMs) => {
    const { manager, paged, destination } = await started();
    skewClock(aheadMs);
    const findings = [findingNow()];
    await destination.send(trialMessage('h', Date.now()), signal);
    await destination.send({ event: 'raised', findings }, signal);
    await expect.poll(() => [paged(), paged('SsdwatchTest')]).toEqual([['firing'], ['firing']]);
    const [{ startsAt, updatedAt, endsAt }] = await manager.findings();
    expect(Date.parse(startsAt)).toBeLessThanOrEqual(Date.parse(updatedAt));
    expect((Date.parse(endsAt) - Date.parse(updatedAt)) / DAY).toBeCloseTo(30, 1);

    await destination.keepUp([{ ...findings[0], acknowledged: true }], () => false, signal);
    expect(await manager.silences()).toEqual(['active']);
    await destination.send({ event: 'resolved', findings }, signal);
    expect([await manager.findings(), await manager.silences()]).toEqual([[], ['expired']]);
    await expect.poll(paged).toEqual(['firing', 'resolved']);
  });

  test("resolves through a proxy whose clock is as wrong as the host's", async () => {
    const { manager, paged } = await started();
    skewClock(HOUR);
    const proxy = await receiver(async ({ url, body, method }) => {
      const headers = { 'Content-Type': 'application/json' };
      const reply = await fetch(manager.url + url, { method, headers, body: body || undefined });
      return [reply.status, await reply.text(), { Date: new Date(Date.now()).toUTCString() }];
    });
    const [destination, findings] = [destinationAt(proxy.url), [findingNow()]];
    await destination.send({ event: 'raised', findings }, signal);
    await expect.poll(paged).toEqual(['firing']);
    await destination.send({ event: 'resolved', findings }, signal);
    await expect.poll(paged).toEqual(['firing', 'resolved']);
  });

  test('holds one alert for a finding whose severity has changed', async () => {
    const { manager, destination } = await started();
    await destination.send({ event: 'raised', findings: [{ ...findingNow(), severity: 'info' }] }, signal);
    await destination.keepUp([findingNow()], () => false, signal);
    expect((await manager.findings()).map(({ labels }) => labels.severity)).toEqual(['warning']);
  });

  test("is rid at the next start of an alert that outlived its finding, and keeps other hosts'", async () => {
    const { manager, destination } = await started();
    await destination.send({ event: 'raised', findings: [findingNow(), { ...findingNow(), id: 'other' }] }, signal);
    await destinationAt(manager.url).keepUp([], (id) => id === 'permanent-1', signal);
    expect((await manager.findings()).map(({ labels }) => labels.id)).toEqual(['other']);
  });
});

test('a proxy that lets only posts through still passes an end', async () => {
  const proxy = await receiver(({ method }) => [method === 'POST' ? 200 : 405]);
  await destinationAt(proxy.url).send({ event: 'resolved', findings: [findingNow()] }, signal);
  expect(Date.parse(proxy.messages()[0][0].endsAt)).toBeLessThan(Date.now());
});
