import { beforeAll, describe, expect, test } from 'vitest';
import { ROOT } from '../support/cli.js';
import { HOST, RELEASES, recordedSurface, unpacked } from './fixture.js';
import { missing, surfaceOfUpgrade } from './names.js';
import { observeUpgrade, rowsOf } from './observe-upgrade.js';

/** What each store still owes its webhook, which its README explains. `named` joins a slowdown that had been announced. */
const OWED = {
  1: {
    news: [
      'raised drive-wide-4cb848e66f',
      'raised unreadable-4deac6cc2d',
      'resolved unreadable-4deac6cc2d',
      'resolved unreadable-6c1bc0f670',
    ],
    named: 'permanent-01b635e9bc',
    reminded: 'permanent-0268057bfc',
    acknowledged: 'permanent-c732621c89',
  },
  2: {
    news: [
      'raised permanent-9d7c4a983f',
      'raised unreadable-4deac6cc2d',
      'resolved permanent-3667d8dfeb',
      'resolved unreadable-4deac6cc2d',
      'resolved unreadable-6c1bc0f670',
    ],
    named: 'permanent-d5ad15a65e',
    reminded: 'permanent-96e67af8f5',
    acknowledged: 'permanent-13a259e90a',
  },
};
/** What makes a finding the same one. A newer detector may reword its summary or refine its figures. */
const IDENTITY = ['id', 'kind', 'host', 'drive', 'file', 'status', 'onset', 'detected_at', 'resolved_at', 'diagnosis'];

/** The daemon adds readings of the host that runs the test. */
const own = (items) => items.filter(({ host }) => host === HOST);
const byId = (findings) => own(findings).toSorted((a, b) => a.id.localeCompare(b.id));
const identityOf = (finding) => Object.fromEntries(Object.entries(finding).filter(([key]) => IDENTITY.includes(key)));

/** One by one, since the difference between two lists of thousands cannot be read. */
function expectEach(found, recorded) {
  expect(found.length).toBe(recorded.length);
  for (const [at, item] of recorded.entries()) expect(found[at]).toMatchObject(item);
}

describe.each(RELEASES)('release %i', (release) => {
  const owed = OWED[release];
  const released = JSON.parse(unpacked(release, 'history.json'));
  let seen;
  let surface;

  beforeAll(async () => {
    seen = await observeUpgrade(ROOT, release);
    surface = surfaceOfUpgrade(seen);
  });

  describe.each([
    ['before the daemon has opened the released store', 'before', (finding) => finding],
    ['after the daemon has run on it', 'after', identityOf],
  ])('%s', (_, when, kept) => {
    test('export gives every reading and roll-up', () => {
      expectEach(own(seen[when].rows), rowsOf(released.csv));
      expectEach(own(seen[when].exported.readings), released.exported.readings);
      expectEach(own(seen[when].exported.rollups), released.exported.rollups);
    });

    test.each(['status', 'report'])('%s gives every finding, and no other', (command) => {
      // A report is about the drives, and leaves out the monitor's own troubles.
      const recorded = released.findings.filter(({ kind }) => command === 'status' || kind !== 'monitor');
      expectEach(byId(seen[when][command].findings), byId(recorded).map(kept));
    });

    test('status --check is critical', () => {
      expect(seen[when].check).toMatchObject({ status: 2, stderr: '' });
    });
  });

  test('commands that only read leave the released store as it was, and doctor finds it sound', () => {
    expect(seen.digests[1]).toBe(seen.digests[0]);
    const state = seen.commands.doctor.checks.find(({ subject }) => subject.startsWith('state'));
    expect(state.status).toBe('ok');
  });

  test('the API gives every finding', () => {
    expectEach(byId(seen.routes['/api/v1/findings'].body.findings), byId(released.findings).map(identityOf));
  });

  describe('over two starts of the daemon', () => {
    const sent = () => seen.messages.flatMap(({ event, findings }) => own(findings).map(({ id }) => `${event} ${id}`));
    const isReminder = (line) => line.startsWith('reminder');

    test('each undelivered alert is sent once, and no other', () => {
      const news = sent().filter((line) => !isReminder(line));
      expect(news.sort()).toEqual(owed.news);
      // The slowdown of its drive had been announced, so it is named in the next message about that.
      expect(sent()).toContain(`reminder ${owed.named}`);
    });

    test('reminders go on, but not of the acknowledged finding', () => {
      expect(sent()).toContain(`reminder ${owed.reminded}`);
      expect(sent()).not.toContain(`reminder ${owed.acknowledged}`);
    });

    test.each(['ssdwatch_reading', 'ssdwatch_episode'])('InfluxDB gets each %s that it lacks, and no other', (name) => {
      const among = (points) => points.filter(({ measurement, tags }) => measurement === name && tags.host === HOST);
      expectEach(among(seen.points), among(released.points));
    });

    test('InfluxDB gets the findings that changed', () => {
      const onsets = (points) =>
        points.flatMap(({ tags, time }) => (tags.event === 'onset' ? `${tags.id} ${time}` : []));
      expect(missing(onsets(released.points), onsets(seen.points))).toEqual([]);
    });
  });

  test.each([
    'routes',
    'route_keys',
    'finding_keys',
    'command_keys',
    'alert_keys',
    'csv_columns',
    'metrics',
    'influxdb',
  ])('none of the released %s is lost', (part) => {
    expect(missing(recordedSurface(release)[part], surface[part])).toEqual([]);
  });
});
