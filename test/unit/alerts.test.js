import { expect, test } from 'vitest';
import { Alerter } from '../../src/outputs/alerts/alerter.js';
import { composeMessage } from '../../src/outputs/alerts/message.js';
import { acknowledge } from '../../src/outputs/alerts/notes.js';
import { Store } from '../../src/store/store.js';
import { DAY, HOUR, MINUTE, START } from '../simulator/histories.js';
import { scratch } from '../support/scratch.js';

const iso = (ms) => new Date(ms).toISOString();

function world(store = Store.forWriting(scratch())) {
  const it = { nowMs: START, isDown: false, hasSuspects: false, sent: [], store };
  const send = async ({ event, findings }) => {
    if (it.isDown) throw new Error('down');
    it.sent.push(`${event} ${findings.map(({ id }) => id)}`);
  };
  it.restart = () => {
    const destination = { id: 'd', name: 'test', kinds: ['permanent', 'unreadable'], send };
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

test('reminders back off', async () => {
  const it = world();
  it.set('a');
  await it.pass(MINUTE);
  const days = [];
  for (let day = 1; day <= 100; day++) if ((await it.pass(DAY)).length > 0) days.push(day);
  expect(days).toEqual([1, 3, 7, 15, 31, 61, 91]);
});

test('an acknowledgement holds until the finding gets much worse', async () => {
  const it = world();
  it.set('a');
  await it.pass(MINUTE);
  acknowledge(it.store, it.store.findings.get('a'));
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

test('what came and went while the receiver was down is told afterwards, in order, once', async () => {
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

test('the text says where, how much, since when and what to do, and a name stays text', () => {
  const file = '/d/<!channel> `@all` $&';
  const finding = {
    id: 'p-1',
    kind: 'permanent',
    host: 'h7',
    drive: 'ssd',
    file,
    loss: 0.13,
    onset: iso(START),
    summary: `${file} is slow.`,
  };
  expect(composeMessage('raised', [finding]).text.split('\n')).toEqual([
    'ssdwatch: Slow or failing reads on `h7`, drive `ssd`',
    '- `/d/&lt;!channel&gt; \\x60@all\\x60 $&amp;` is slow. (permanent, loss 13%, since 2026-01-05 00:00 UTC, id p-1)',
    expect.stringMatching(/^What to do: Rewrite the slow data.*cp --reflink=never/),
  ]);
});

test('a diagnosis is told once, after the finding, and does not come again when it worsens', async () => {
  const it = world();
  it.set('a');
  it.store.findings.setDiagnosis('a', { cause: 'aged-data', summary: 'Aged.', remedies: [] }, it.nowMs);
  expect(await it.pass(HOUR)).toEqual(['raised a', 'diagnosed a']);
  it.restart();
  it.set('a', { loss: 0.6 });
  expect(await it.pass(HOUR, MINUTE)).toEqual(['worsened a']);
});
