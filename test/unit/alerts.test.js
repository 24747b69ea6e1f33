import { expect, test } from 'vitest';
import { Alerter } from '../../dist/outputs/alerts/alerter.js';
import { destinationsOf } from '../../dist/outputs/alerts/destinations.js';
import { DeliveryError } from '../../dist/outputs/retry.js';
import { Store } from '../../dist/store/store.js';
import { DAY, HOUR, MINUTE, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { scratch } from '../support/scratch.js';

const iso = (ms) => new Date(ms).toISOString();

function world(store = Store.temporary()) {
  const it = {
    nowMs: START,
    isDown: false,
    hasSuspects: false,
    sent: [],
    store,
    settings: { kinds: ['permanent', 'unreadable'] },
  };
  const send = async ({ event, findings }, _signal, maxBytes = Number.POSITIVE_INFINITY) => {
    const status = it.refuses?.(findings[0].id, maxBytes);
    if (status) throw new DeliveryError(`HTTP ${status}: too long`, status);
    if (it.isDown) throw new Error('down');
    it.sent.push(`${event} ${findings.map(({ id }) => id)}`);
  };
  it.restart = () => {
    const [{ wants }] = destinationsOf({ alert: [{ command: ['true'], min_severity: 'warning', ...it.settings }] });
    const destination = { id: 'd', name: 'test', wants, send };
    it.alerter = new Alerter(destination, store, { paceMs: HOUR, hasSuspects: () => it.hasSuspects }, () => it.nowMs);
  };
  it.set = (id, changes = {}) => {
    const fresh = {
      id,
      kind: 'permanent',
      host: 'h',
      drive: 'ssd',
      status: 'active',
      loss: 0.13,
      summary: '',
      detected_at: iso(it.nowMs),
    };
    store.findings.save([{ ...(store.findings.get(id) ?? fresh), ...changes }], [], it.nowMs);
  };
  it.resolve = (id) => it.set(id, { status: 'resolved', resolved_at: iso(it.nowMs) });
  /** What is sent while this much time passes. */
  it.pass = async (ms, stepMs = ms) => {
    for (const endMs = it.nowMs + ms; it.nowMs < endMs; ) {
      it.nowMs += stepMs;
      await it.alerter.catchUp(new AbortController().signal).catch(() => {});
    }
    return it.sent.splice(0);
  };
  it.restart();
  return it;
}

test('slow data and slow files of a drive are each raised once, and share the all-clear', async () => {
  const it = world();
  it.set('data', { dir: '/srv', slow_share: 0.2 });
  expect(await it.pass(HOUR)).toEqual(['raised data']);
  it.set('a', { file: '/srv/a' });
  expect(await it.pass(HOUR)).toEqual(['raised a']);
  it.set('b', { file: '/srv/b' });
  it.set('other', { dir: '/other', slow_share: 0.1 });
  expect(await it.pass(HOUR)).toEqual(['raised b,other']);
  for (const id of ['a', 'b', 'other']) it.resolve(id);
  expect(await it.pass(HOUR)).toEqual([]);
  it.resolve('data');
  expect(await it.pass(HOUR)).toEqual([expect.stringMatching(/^resolved /)]);
});

test('one message when raised, when much worse and when resolved, whatever the estimate does meanwhile', async () => {
  const it = world();
  it.set('a');
  expect(await it.pass(MINUTE)).toEqual(['raised a']);
  for (const loss of [0.11, 0.2, 0.29]) {
    it.set('a', { loss });
    it.restart();
    expect(await it.pass(HOUR)).toEqual([]);
  }
  it.set('a', { loss: 0.35 });
  expect(await it.pass(2 * HOUR, HOUR)).toEqual(['worsened a']);
  it.resolve('a');
  expect(await it.pass(40 * DAY, DAY)).toEqual(['resolved a']);
});

test.each([
  [{}, ['aged', 'failed']],
  [{ min_severity: 'critical' }, ['failed']],
  [{ min_severity: 'info' }, ['aged', 'failed', 'stalls', 'step']],
  [{ kinds: ['temporal', 'permanent'] }, ['aged', 'stalls']],
])('a destination with %j is notified of %j', async (settings, ids) => {
  const it = world();
  it.settings = settings;
  it.restart();
  it.set('aged');
  it.set('step', { severity: 'info' });
  it.set('stalls', { kind: 'temporal' });
  it.set('failed', { kind: 'unreadable' });
  expect((await it.pass(MINUTE)).flatMap((message) => message.split(' ')[1].split(',')).sort()).toEqual(ids);
});

test.each([
  ['warning', [], ['raised a']],
  ['info', ['raised a'], ['worsened a']],
])(
  'at %s, a cache step that turns out to be aging is news, though it was acknowledged',
  async (least, before, after) => {
    const it = world();
    it.settings = { min_severity: least };
    it.restart();
    it.set('a', { severity: 'info' });
    expect(await it.pass(MINUTE)).toEqual(before);
    it.store.findings.acknowledge(it.store.findings.get('a'));
    it.set('a', { severity: 'warning' });
    expect([await it.pass(MINUTE), await it.pass(HOUR)]).toEqual([after, []]);
  },
);

test('an announced finding that turns out to be a cache step gets an all-clear', async () => {
  const it = world();
  it.set('a');
  await it.pass(MINUTE);
  it.set('a', { severity: 'info' });
  expect(await it.pass(40 * DAY, DAY)).toEqual(['resolved a']);
});

test('reminders back off', async () => {
  const it = world();
  it.set('a');
  await it.pass(MINUTE);
  const days = [];
  for (let day = 1; day <= 100; day++) if ((await it.pass(DAY)).length > 0) days.push(day);
  expect(days).toEqual([1, 5, 21, 81]);
});

test('an acknowledgement holds until the finding gets much worse', async () => {
  const it = world();
  it.set('a');
  await it.pass(MINUTE);
  it.store.findings.acknowledge(it.store.findings.get('a'));
  expect(await it.pass(50 * DAY, DAY)).toEqual([]);
  it.set('a', { loss: 0.5 });
  expect(await it.pass(2 * DAY, DAY)).toEqual(['worsened a', 'reminder a']);
});

test('files that slow together share a message, and another drive has its own', async () => {
  const it = world();
  it.hasSuspects = true;
  it.set('a');
  expect(await it.pass(10 * MINUTE, MINUTE)).toEqual([]);
  it.set('b');
  it.set('c', { drive: 'other', kind: 'unreadable' });
  it.set('minor', { kind: 'temporal' });
  expect(await it.pass(MINUTE)).toEqual(['raised c']);
  expect(await it.pass(20 * MINUTE, MINUTE)).toEqual(['raised a,b']);
});

test('what came and went while the receiver was down is sent afterwards, in order, once', async () => {
  const it = world();
  it.isDown = true;
  it.set('a');
  await it.pass(HOUR);
  it.resolve('a');
  await it.pass(HOUR);
  expect(it.alerter.health().pending_messages).toBe(1);
  it.restart();
  it.isDown = false;
  expect(await it.pass(3 * HOUR, HOUR)).toEqual(['raised a', 'resolved a']);
});

test('a new destination hears of what is active, and not of what is over', async () => {
  const store = Store.forWriting(scratch());
  const finding = { kind: 'permanent', drive: 'ssd', loss: 0.2, summary: '', detected_at: iso(START) };
  store.findings.save(
    [
      { ...finding, id: 'old', status: 'resolved', resolved_at: iso(START) },
      { ...finding, id: 'now', status: 'active' },
    ],
    [],
    START,
  );
  expect(await world(store).pass(HOUR)).toEqual(['raised now']);
});

test('a diagnosis is sent once, after the finding, and does not come again when it worsens', async () => {
  const it = world();
  it.set('a');
  it.store.findings.setDiagnosis('a', { cause: 'aged-data', summary: 'Aged.', remedies: [] }, it.nowMs);
  expect(await it.pass(HOUR)).toEqual(['raised a', 'diagnosed a']);
  it.restart();
  it.set('a', { loss: 0.6 });
  expect(await it.pass(HOUR, MINUTE)).toEqual(['worsened a']);
});

test('files that slow one after another are one slowdown of the drive, which ends with the last', async () => {
  const it = world();
  it.set('a');
  expect(await it.pass(HOUR)).toEqual(['raised a']);
  it.set('b');
  it.set('brief');
  expect(await it.pass(HOUR)).toEqual([]);
  it.resolve('brief');
  it.resolve('a');
  it.restart();
  expect(await it.pass(DAY, HOUR)).toEqual(['reminder b']);
  it.set('c', { loss: 0.6 });
  it.set('broken', { kind: 'unreadable' });
  expect(await it.pass(HOUR)).toEqual(['raised broken', 'worsened b,c']);
  for (const id of ['b', 'c']) it.resolve(id);
  expect(await it.pass(HOUR)).toEqual(['resolved a,b,c']);
  it.set('d');
  expect(await it.pass(HOUR)).toEqual(['raised d']);
});

test.each([
  ['ages file by file', (day, file) => Math.min(0.95, (day - 10 - 9 * file) / 100)],
  ['is rewritten every month, and ages again', (day, file) => ((day % 30) - 10 - file) / 25],
  ['is slow on hot days', (_day, _file, isHot) => (isHot ? 0.4 : 0)],
])(
  'a drive that %s sends at most 20 messages in any year, and is never slow without one standing',
  async (_name, lossOf) => {
    const [it, random, open, days] = [world(), randomFrom(3), [], []];
    let last = 'resolved';
    for (let day = 0; day < 500; day++) {
      const isHot = random.chance(0.3);
      for (let file = 0; file < 8; file++) {
        const loss = lossOf(day, file, isHot);
        if (loss > 0.1) {
          const isNew = !open[file];
          open[file] ??= `${file}-${day}`;
          it.set(open[file], { loss });
          if (isNew) it.store.findings.setDiagnosis(open[file], { summary: 'Aged.' }, it.nowMs);
        } else if (open[file]) {
          it.resolve(open[file]);
          open[file] = undefined;
        }
      }
      for (const message of await it.pass(DAY)) {
        days.push(day);
        [last] = message.split(' ');
      }
      if (open.some(Boolean)) expect(last).not.toBe('resolved');
    }
    const inAYear = days.map((from) => days.filter((day) => day >= from && day < from + 365).length);
    expect([Math.max(...inAYear) <= 20, days.at(-1) > 400]).toEqual([true, true]);
  },
);

test('a refused message is shortened, or else set aside, and holds up no other', async () => {
  const it = world();
  it.refuses = (id, maxBytes) => (id === 'bad' || (id === 'long' && maxBytes > 600)) && 400;
  for (const id of ['long', 'bad']) it.set(id, { drive: id });
  expect(await it.pass(HOUR)).toEqual(['raised long']);
  it.restart();
  expect(it.alerter.health()).toMatchObject({ pending_messages: 0, set_aside_messages: 1 });
  expect(it.alerter.complaint()).toContain('HTTP 400: too long');
  it.set('later', { drive: 'bad', kind: 'unreadable' });
  expect([await it.pass(HOUR), it.alerter.complaint()]).toEqual([['raised later'], undefined]);
});

test.each([401, 403, 404, 500])('a message that gets %i is kept, and holds up no other', async (status) => {
  const it = world();
  it.refuses = (id) => id === 'a' && status;
  for (const id of ['a', 'b']) it.set(id, { drive: id });
  expect(await it.pass(HOUR)).toEqual(['raised b']);
  it.refuses = undefined;
  expect(await it.pass(HOUR)).toEqual(['raised a']);
});

test('slow ranges that spread are much worse, and end an acknowledgement', async () => {
  const it = world();
  const slow = (count) => it.set('a', { ranges: Array(count).fill({ offset_bytes: 0, length_bytes: 1 }) });
  slow(2);
  await it.pass(HOUR);
  it.store.findings.acknowledge(it.store.findings.get('a'));
  slow(4);
  expect(await it.pass(HOUR)).toEqual([]);
  slow(5);
  expect([await it.pass(HOUR), await it.pass(HOUR)]).toEqual([['worsened a'], []]);
});

test("a device's unreadable ranges share one alert", async () => {
  const it = world();
  const fail = (id, at) => it.set(id, { kind: 'unreadable', file: `range:${at}+1` });
  fail('a', 0);
  expect(await it.pass(HOUR)).toEqual(['raised a']);
  fail('b', 1);
  expect(await it.pass(HOUR)).toEqual([]);
});
