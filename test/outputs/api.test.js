import { mkdtempSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { DAY, merged, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { showcase } from '../simulator/showcase.js';
import { serveHistory } from '../support/site.js';

const ODD = "it's; --%";
const readings = merged(
  showcase(randomFrom(2), { drive: 'slow', days: 11, endMs: START + 11 * DAY, isSlow: true }),
  showcase(randomFrom(3), { drive: ODD, days: 1, endMs: START + DAY }),
);
const stateDir = mkdtempSync('/var/tmp/ssdwatch-test-');
let site;

beforeAll(async () => {
  site = await serveHistory(stateDir, readings);
});
afterAll(() => site.close().then(() => rmSync(stateDir, { recursive: true })));

async function allPages(route, query) {
  const items = [];
  for (let after; after !== null; ) {
    const reply = await fetch(
      `${site.url}api/v1/${route}?${new URLSearchParams({ ...query, ...(after && { after }) })}`,
    );
    const page = await reply.json();
    expect(page[route].length).toBeLessThanOrEqual(query.limit ?? 1000);
    items.push(...page[route]);
    after = page.next;
  }
  return items;
}

test.each([
  [{ limit: 10_000 }, () => true],
  [{ drive: ODD }, ({ drive }) => drive === ODD],
  [{ drive: 'other' }, () => false],
  [
    { file: '/srv/slow/ssdwatch/control', mode: 'direct', limit: 7 },
    (each) => /slow.*control/.test(each.file) && each.mode === 'direct',
  ],
  [
    { from: '2026-01-06T01:00:00+01:00', to: '2026-01-07' },
    ({ time }) => time >= START + DAY && time <= START + 2 * DAY,
  ],
])('the pages of readings for %j hold each match once, in order', async (query, matches) => {
  const times = (await allPages('readings', query)).map(({ time }) => Date.parse(time));
  expect(times).toEqual(readings.filter(matches).map(({ time }) => time));
});

test('findings are filtered and paged', async () => {
  const kinds = async (query) => (await allPages('findings', query)).map(({ kind }) => kind);
  expect(await kinds({ limit: 1 })).toEqual(['intrinsic', 'temporal', 'permanent']);
  expect(await kinds({ file: '/srv/slow/ssdwatch/aging-3', status: 'active' })).toEqual(['permanent']);
  expect([await kinds({ status: 'resolved' }), await kinds({ drive: ODD })]).toEqual([[], []]);
});

test.each([
  ['readings?limit=10001', 'limit must be a whole number from 1 to 10000'],
  ['readings?mode=fast', 'mode must be one of buffered'],
  ['readings?drive=a&drive=b', 'drive must be given once'],
  ['readings?from=yesterday', 'from "yesterday" is not a time'],
  ['readings?since=1', 'there is no parameter since'],
  ['findings?after=x', 'after must be the "next"'],
])('%s is refused with the cause', async (route, cause) => {
  const reply = await fetch(`${site.url}api/v1/${route}`);
  expect([reply.status, await reply.json()]).toEqual([400, { error: expect.stringContaining(cause) }]);
});

test('nothing but reading is allowed', async () => {
  expect((await fetch(`${site.url}api/v1/findings`, { method: 'DELETE' })).status).toBe(405);
});
