import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { connect } from '../../dist/outputs/influx/client.js';
import { InfluxFollower } from '../../dist/outputs/influx/follower.js';
import { point as pointOf, statusPoints } from '../../dist/outputs/influx/points.js';
import { statusOf, storedStatus } from '../../dist/outputs/status.js';
import { run } from '../lab/lab.js';
import { DAY, HOUR, MINUTE, merged, passive, pulses, rounds, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { compared } from '../simulator/showcase.js';
import { ROOT } from '../support/cli.js';
import { dashboard, interpolate } from '../support/grafana.js';
import { QUIET, storeHistory } from '../support/history.js';
import { influxd } from '../support/influxd.js';
import { lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';

const DASHBOARDS = ['fleet', 'drive', 'files'].map(dashboard);
const yaml = (name) => parse(readFileSync(`${ROOT}grafana/${name}`, 'utf8'));
const RULES = yaml('provisioning/alerting/ssdwatch.yaml').groups[0].rules;
const VARIABLES = { host: 'store-1.example', drive: 'loop:/var/a (1)', file: 'aging-1' };

/** Four simulated days that end now, with an aged file and episodes. */
function history() {
  const random = randomFrom(1);
  const episodes = Array.from({ length: 48 }, (_, index) => [
    (2 * index + 0.5) * HOUR,
    (2 * index + 0.5) * HOUR + 5 * MINUTE,
  ]);
  const shift = Date.now() - START - 4 * DAY;
  return merged(
    rounds(random, {
      days: 4,
      effect: ({ t, file }) => ({ extents: 3, kept: file === 'aging-1' && t > 3 * DAY ? 0.7 : 1 }),
    }),
    compared(random, { days: 4, endMs: START + 4 * DAY })
      .filter(({ mode }) => mode === 'paired')
      .map((reading) => ({ ...reading, file: reading.file.split('/').at(-1) })),
    pulses(random, { days: 4, episodes }),
    passive(random, {
      days: 4,
      effect: ({ t, drive }) => ({ skip: drive > 0, temperature_c: 40, drive_written_bytes: t }),
    }),
  ).map(({ time, written_at, ...rest }) => {
    const subject = { host: VARIABLES.host, drive: VARIABLES.drive, model: 'M' };
    return { ...rest, ...subject, time: time + shift, written_at: written_at && written_at + shift };
  });
}

test('the files are what the generator makes', () => {
  const fresh = scratch();
  run(`${ROOT}node_modules/.bin/tsc`, '-p', `${ROOT}grafana/generator`);
  run(process.execPath, `${ROOT}build/grafana/generate.js`, fresh);
  const names = readdirSync(fresh, { recursive: true }).filter((name) => name.includes('.'));
  expect(names).toHaveLength(6);
  for (const name of names)
    expect(readFileSync(`${ROOT}grafana/${name}`, 'utf8'), name).toBe(readFileSync(`${fresh}/${name}`, 'utf8'));
});

test('the files fit together', () => {
  const [datasource] = yaml('provisioning/datasources/ssdwatch.yaml').datasources;
  const { grafana } = yaml('compose.yaml').services;
  expect(grafana.volumes).toContain(
    `./dashboards:${yaml('provisioning/dashboards/ssdwatch.yaml').providers[0].options.path}:ro`,
  );
  for (const value of [datasource.url, datasource.jsonData.dbName])
    expect(grafana.environment).toHaveProperty(value.slice(1));
  for (const { uid } of [datasource, ...DASHBOARDS, ...RULES]) expect(uid).toMatch(/^[\w-]{1,40}$/);
  for (const { data, condition } of RULES) {
    expect(data.map(({ refId, datasourceUid, model }) => [refId, datasourceUid, model.expression])).toEqual([
      ['A', datasource.uid, undefined],
      ['B', '__expr__', 'A'],
      [condition, '__expr__', 'B'],
    ]);
    expect(data[0].model.query).not.toContain('${');
  }
  expect(DASHBOARDS[1].annotations.list[0].target.timeEndColumn).toBe('ssdwatch_episode.end_ms');
  for (const { panels, templating } of DASHBOARDS) {
    expect(templating.list[0]).toMatchObject({ type: 'datasource', name: 'datasource' });
    for (const { description, fieldConfig, gridPos, datasource: source } of panels) {
      expect([description, fieldConfig.defaults.unit, source.uid]).toEqual([
        expect.stringMatching(/\w\.$/),
        expect.any(String),
        '$datasource',
      ]);
      expect(gridPos.x + gridPos.w).toBeLessThanOrEqual(24);
    }
  }
});

const AUTHORIZATION = yaml('compose.yaml').services.grafana.environment.SSDWATCH_INFLUXDB_AUTHORIZATION;

test('the compose file gives the header a form that InfluxDB 3 accepts', () => {
  expect(AUTHORIZATION).toMatch(/^Bearer \S+$/);
});

test("every default window leaves room under InfluxDB 3 Core's 432 files, and one over history for a whole replay", () => {
  const windows = [
    ...RULES.map(({ data: [{ model, relativeTimeRange }] }) =>
      interpolate(model.query, `${relativeTimeRange.from / 3600}h`),
    ),
    ...DASHBOARDS.flatMap(({ panels, templating, annotations, time }) =>
      [
        ...panels.flatMap(({ targets }) => targets),
        ...templating.list.filter(({ type }) => type === 'query'),
        ...annotations.list,
      ].map(({ query }) => interpolate(query, time.from.slice(4), VARIABLES)),
    ),
  ];
  for (const query of windows) {
    const files = 6 * Number(/time > now\(\) - (\d+)h/.exec(query)?.[1]) + 1;
    const isReplayed = /"ssdwatch_(reading|finding|episode)"/.test(query);
    expect(isReplayed ? 2 * files : files, query).toBeLessThan(0.85 * 432);
  }
});

describe.skipIf(lacks('influxd', `${ROOT}test/grafana-data/node_modules`))('against InfluxDB', () => {
  test('every query gives rows, and the rules fire for the right hosts', async () => {
    const server = await (await influxd(scratch())).start();
    onTestFinished(() => server.stop());
    const headers = { Authorization: AUTHORIZATION };
    expect((await fetch(`${server.url}/query?q=SHOW+DATABASES`, { headers })).status).toBe(200);
    const store = storeHistory(scratch(), history());
    const drives = [
      {
        drive: VARIABLES.drive,
        model: 'M',
        firmware: '0105',
        label: 'bay 3',
        link: 'SATA 6.0 Gbps',
        learning_rounds: 0,
        data: {
          total_bytes: 2 ** 31,
          slow_bytes: 2 ** 29,
          slow_share: 0.25,
          slow_share_low: 0.22,
          slow_share_high: 0.28,
          slowest_folders: [],
        },
      },
    ];
    const status = () => statusOf({ drives, files: [], health: storedStatus(store, true).health }, store);
    const [settings, { signal }] = [{ url: server.url }, new AbortController()];
    const write = await connect(settings);
    await new InfluxFollower({
      settings,
      store,
      write,
      host: VARIABLES.host,
      status,
      statusEveryMs: 1e9,
      log: QUIET,
    }).catchUp(signal);
    const slow = { drive: 'd', kind: 'drive-wide', status: 'active', loss: 0.3 };
    const hostWith = (host, hoursAgo, findings, own = [{ drive: 'd' }]) =>
      statusPoints({ ...status(), drives: own, findings }, host, Date.now() - hoursAgo * HOUR).filter(
        (line) => hoursAgo === 48 || line.startsWith('ssdwatch_drive'),
      );
    const ended = { ...slow, status: 'resolved', resolved_at: new Date().toISOString() };
    await write(
      [
        ...hostWith('dead', 48, [slow]),
        ...hostWith('failing', 0, [{ ...slow, kind: 'unreadable' }]),
        ...hostWith('cached', 0, [{ ...slow, kind: 'permanent', severity: 'info' }]),
        ...hostWith('acknowledged', 0, [{ ...slow, acknowledged: true }]),
        ...hostWith('replaced', 2, [slow]),
        ...hostWith('replaced', 0, [ended], []),
        pointOf('ssdwatch_drive', Date.now(), { host: 'version-0.1', drive: 'd' }, { drive_findings: 1 }),
      ],
      signal,
    );

    for (const { panels, templating, annotations, time } of DASHBOARDS) {
      const queries = [
        ...panels.flatMap(({ targets }) => targets),
        ...templating.list.filter(({ type }) => type === 'query'),
        ...annotations.list,
      ];
      for (const { query } of queries) {
        const rows = await server.query(interpolate(query, time.from.slice(4), VARIABLES));
        expect(rows.filter((row) => !Object.values(row).includes(null)).length, query).toBeGreaterThan(0);
      }
    }
    const hosts = await server.query(interpolate(DASHBOARDS[1].templating.list[2].query));
    expect(hosts.map(({ value }) => value)).toContain('dead');

    const { display } = await import('../grafana-data/display.js');
    const shown = {};
    for (const panel of DASHBOARDS.flatMap(({ panels }) => panels)) {
      for (const { query } of panel.targets) {
        const all = await server.query(interpolate(query, '1d', VARIABLES));
        const rows = all.filter((row) => !Object.values(row).some((value) => value === null || value === ''));
        shown[panel.title] = display(panel, rows.slice(0, 3));
        for (const [name, text] of Object.entries(shown[panel.title][0])) {
          const value = rows[0][name];
          if (typeof value === 'string') expect(text, `${name} in ${panel.title}`).toBe(value);
          else expect(text, `${name} in ${panel.title}`).toMatch(/^-?\d+(\.\d{1,3})?( ?[^\d\s.]\S*)?$|ago$/);
        }
      }
    }
    expect(shown['Loss by model and firmware']).toEqual([
      {
        model: 'M',
        firmware: '0105',
        drives: '1',
        'mean loss': expect.stringMatching(/^\d\d(\.\d)?%$/),
        'worst loss': expect.any(String),
      },
    ]);
    expect(shown['Drives against their peers: direct reads'][0].throughput).toMatch(/[MG]B\/s$/);
    expect(shown['Slow data by host']).toEqual([{ host: VARIABLES.host, slow: '512 MiB', data: '2 GiB' }]);
    expect(shown['Slow data by model and firmware']).toMatchObject([{ model: 'M', firmware: '0105', slow: '512 MiB' }]);
    expect(shown['Silent hosts'][0]).toEqual({ host: 'dead', 'last heard': '2 days ago' });

    const findings = await server.query(
      interpolate(DASHBOARDS[0].panels.find(({ title }) => title === 'Active findings').targets[0].query, '1d'),
    );
    expect(findings.map(({ kind }) => kind)).toEqual(['permanent', 'temporal']);

    const [point] = await server.query(interpolate(DASHBOARDS[2].panels[0].targets[0].query, '2h', VARIABLES));
    expect([point.age / 86_400, point.speed, point.file]).toEqual([
      expect.closeTo(4, 0),
      expect.closeTo(1, 0),
      'aging-1',
    ]);
    expect(
      await server.query(`SELECT count("round") FROM "ssdwatch_reading" WHERE "role" = 'reference'`),
    ).toMatchObject([{ count: 5 * 96 }]);

    const firing = {};
    for (const { uid, data } of RULES) {
      const rows = await server.query(interpolate(data[0].model.query, `${data[0].relativeTimeRange.from}s`));
      expect(rows.length, uid).toBeGreaterThan(0);
      const { type, params } = data[2].model.conditions[0].evaluator;
      // The last two buckets, in case one has just begun.
      const latest = (host) =>
        Math.max(
          ...rows
            .filter((row) => row.host === host)
            .slice(-2)
            .map((row) => row.findings ?? row.last ?? row.count),
        );
      firing[uid] = [...new Set(rows.map(({ host }) => host))].filter((host) =>
        type === 'gt' ? latest(host) > params[0] : latest(host) < params[0],
      );
    }
    expect(firing).toEqual({
      'ssdwatch-permanent': [VARIABLES.host],
      'ssdwatch-drive': ['dead', 'version-0.1'],
      'ssdwatch-unreadable': ['failing'],
      'ssdwatch-silent': ['dead'],
      'ssdwatch-problems': [],
    });
  });
});
