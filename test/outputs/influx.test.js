import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect } from '../../dist/outputs/influx/client.js';
import { InfluxFollower } from '../../dist/outputs/influx/follower.js';
import { retryDelayMs } from '../../dist/outputs/retry.js';
import { storedStatus } from '../../dist/outputs/status.js';
import { Store } from '../../dist/store/store.js';
import { certificate } from '../support/certificate.js';
import { freePort, start, until } from '../support/cli.js';
import { QUIET } from '../support/history.js';
import { influxd } from '../support/influxd.js';
import { lacks } from '../support/needs.js';
import { receiver } from '../support/receiver.js';
import { scratch, scratchFile } from '../support/scratch.js';

const NAMES = ['/odd: name, é=1', '/line\nbreak\t', '/ends in\\', '/a\\,b\\ c\\\'"', '/50%25 100%', '/😀 '];
const NOW = Date.now() - 60_000;

async function follow(settings, files = NAMES, stepMs = 1) {
  const store = Store.forWriting(scratch());
  store.transaction(() => {
    for (const [index, file] of files.entries()) {
      store.readings.add({
        time: NOW + index * stepMs,
        host: 'h',
        drive: 'd',
        model: '',
        file,
        mode: 'direct',
        throughput_mb_per_s: index + 1,
        firmware: file,
      });
    }
  });
  const options = {
    settings,
    store,
    write: await connect(settings),
    host: 'h',
    status: () => storedStatus(store, true),
    statusEveryMs: 1e9,
    log: QUIET,
  };
  const follower = new InfluxFollower(options);
  return { catchUp: () => follower.catchUp(new AbortController().signal), health: () => follower.health() };
}

async function realInflux(http, data, dir = scratch()) {
  const server = await (await influxd(dir, http, data)).start();
  onTestFinished(() => server.stop());
  return server;
}

const DRAINED = { backlog_readings: 0, rejected_points: 0 };

describe.skipIf(lacks('influxd', 'victoria-metrics', 'openssl'))('real servers', () => {
  test('InfluxDB 1.6 gets any name, in tags and in fields', async () => {
    const server = await realInflux();
    await (await follow({ url: server.url })).catchUp();
    const rows = await server.query('SELECT * FROM ssdwatch_reading');
    const decoded = (text) => text.replace(/(%[\dA-F]{2})+/g, decodeURIComponent);
    expect(rows.map(({ file, firmware }) => [decoded(file), decoded(firmware)])).toEqual(
      NAMES.map((name) => [name, name]),
    );
    expect(rows[0]).toMatchObject({ time: NOW, file: NAMES[0], throughput_mb_per_s: 1 });
  });

  test('VictoriaMetrics gets any name through the 2.x path', async () => {
    const url = `http://127.0.0.1:${await freePort()}`;
    const server = start('victoria-metrics', [`-storageDataPath=${scratch()}`, `-httpListenAddr=${url.slice(7)}`]);
    onTestFinished(() => server.stop());
    await until('VictoriaMetrics', () => fetch(`${url}/health`));
    await (await follow({ url, org: 'o', bucket: 'b', token_file: scratchFile('secret') })).catchUp();
    const series = await until('the points', async () => {
      await fetch(`${url}/internal/force_flush`);
      const lines = (await (await fetch(`${url}/api/v1/export?match[]=ssdwatch_reading_throughput_mb_per_s`)).text())
        .trim()
        .split('\n');
      return (
        lines.length === NAMES.length && lines.map((line) => JSON.parse(line)).sort((a, b) => a.values[0] - b.values[0])
      );
    });
    expect(series.map(({ metric }) => metric.file.replace(/(%[\dA-F]{2})+/g, decodeURIComponent))).toEqual(NAMES);
    expect(series[0].timestamps).toEqual([NOW]);
  });

  test('a server that is configured late, with no database yet, gets a long history', async () => {
    const server = await realInflux();
    await (await follow({ url: server.url }, Array(9000).fill(`/${'x'.repeat(1000)}`))).catchUp();
    expect(await server.query('SELECT count(throughput_mb_per_s) FROM ssdwatch_reading')).toMatchObject([
      { count: 9000 },
    ]);
  });

  test('a point that InfluxDB cannot take is counted, and the rest arrive', async () => {
    const server = await realInflux();
    const follower = await follow({ url: server.url }, ['/a', `/${'x'.repeat(70_000)}`, '/b']);
    await follower.catchUp();
    expect(follower.health()).toEqual({ backlog_readings: 0, rejected_points: 1 });
    expect((await server.query('SELECT * FROM ssdwatch_reading')).map(({ file }) => file)).toEqual(['/a', '/b']);
  });

  test.each(['max-series-per-database', 'max-values-per-tag'])(
    'at its %s, the points wait until it is raised',
    async (limit) => {
      const [dir, files] = [scratch(), Array.from({ length: 40 }, (_, index) => `/file-${index}`)];
      const full = await realInflux({}, { [limit]: 5 }, dir);
      const settings = { url: full.url };
      const follower = await follow(settings, files);
      // The limit on tag values is checked only before a batch.
      await (await follow(settings, files.slice(0, 5))).catchUp().catch(() => {});
      await expect(follower.catchUp()).rejects.toThrow(`${limit} limit exceeded`);
      expect(follower.health()).toEqual({ backlog_readings: 40, rejected_points: 0 });
      await full.stop();
      const raised = await realInflux({}, {}, dir);
      settings.url = raised.url;
      await follower.catchUp();
      expect(await raised.query('SELECT * FROM ssdwatch_reading')).toHaveLength(40);
    },
  );

  test('points past the retention are counted, and the rest arrive', async () => {
    const server = await realInflux();
    await server.query('CREATE DATABASE ssdwatch WITH DURATION 10d');
    const follower = await follow({ url: server.url }, Array(100).fill('/a'), -86_400_000);
    await follower.catchUp();
    expect(follower.health()).toEqual({ backlog_readings: 0, rejected_points: 90 });
    expect(await server.query('SELECT * FROM ssdwatch_reading')).toHaveLength(10);
  });

  test('a wrong password keeps the data until the right one comes, from the environment', async () => {
    const server = await realInflux({ 'auth-enabled': true });
    await server.query("CREATE USER ops WITH PASSWORD 'right' WITH ALL PRIVILEGES");
    const follower = await follow({ url: server.url, username: 'ops' });
    onTestFinished(() => vi.unstubAllEnvs());
    vi.stubEnv('SSDWATCH_INFLUXDB_PASSWORD', 'wrong');
    await expect(follower.catchUp()).rejects.toThrow('HTTP 401');
    expect(follower.health().backlog_readings).toBe(NAMES.length);
    vi.stubEnv('SSDWATCH_INFLUXDB_PASSWORD', 'right');
    await follower.catchUp();
    expect(await server.query('SELECT * FROM ssdwatch_reading', { u: 'ops', p: 'right' })).toHaveLength(NAMES.length);
  });

  test('TLS needs the private CA, and works with it', async () => {
    const { certFile, keyFile } = certificate();
    const { url } = await realInflux({
      'https-enabled': true,
      'https-certificate': certFile,
      'https-private-key': keyFile,
    });
    for (const version of [{}, { bucket: 'b' }])
      await expect((await follow({ url, ...version })).catchUp()).rejects.toThrow('self-signed');
    // InfluxDB 1.6 has no 2.x path, but can only say so once the handshake is done.
    await expect((await follow({ url, bucket: 'b', ca_file: certFile })).catchUp()).rejects.toThrow('HTTP 404');
    const follower = await follow({ url, ca_file: certFile });
    await follower.catchUp();
    expect(follower.health()).toEqual(DRAINED);
  });
});

test('with no user name, no credentials are sent', async () => {
  const server = await receiver();
  await (await follow({ url: server.url })).catchUp();
  expect(server.accepted[0].headers).not.toHaveProperty('authorization');
});

describe.each([
  ['1.x', { username: 'u' }, 'password_file'],
  ['2.x', { bucket: 'b', org: 'o' }, 'token_file'],
])('error replies to %s, from a mock', (_name, version, secretKey) => {
  const against = async (answer, files) => {
    const server = await receiver(answer);
    const follower = await follow({ url: server.url, ...version, [secretKey]: scratchFile('s3cret\n') }, files);
    const arrived = () =>
      server.accepted.flatMap(({ body }) => body.split('\n')).filter((line) => line.startsWith('ssdwatch_reading'));
    return { server, follower, arrived };
  };

  test.each([301, 400, 401, 403, 404, 413, 422, 429, 500, 503])(
    '%i to everything keeps the data, and the secret stays out of the message',
    async (status) => {
      const { server, follower, arrived } = await against(() => [status, '{"message":"no, s3cret"}']);
      const error = await follower.catchUp().catch((thrown) => thrown);
      expect(error.message).toMatch(new RegExp(`^HTTP ${status}(?!.*s3cret)`));
      expect(follower.health()).toEqual({ backlog_readings: NAMES.length, rejected_points: 0 });
      server.answer = () => [204];
      await follower.catchUp();
      expect([follower.health(), arrived().length]).toEqual([DRAINED, NAMES.length]);
      expect(server.accepted[0].url).not.toContain('s3cret');
      expect(server.accepted[0].headers.authorization).toBeOneOf(['Token s3cret', `Basic ${btoa('u:s3cret')}`]);
    },
  );

  test.each([429, 503])('Retry-After on %i is honoured', async (status) => {
    const { follower } = await against(() => [status, '', { 'Retry-After': '90' }]);
    expect(retryDelayMs(1, await follower.catchUp().catch((thrown) => thrown))).toBe(90_000);
  });

  test('413 splits the batch', async () => {
    const { follower, arrived } = await against(({ body }) => [body.split('\n').length > 2 ? 413 : 204]);
    await follower.catchUp();
    expect([follower.health(), arrived().length]).toEqual([DRAINED, NAMES.length]);
  });

  test.each([400, 422])('%i to a batch with a bad point isolates it', async (status) => {
    const { follower, arrived } = await against(
      ({ body }) => [body.includes('/bad') ? status : 204],
      ['/a', '/b', '/bad', '/c'],
    );
    await follower.catchUp();
    expect([follower.health(), arrived().length]).toEqual([{ backlog_readings: 0, rejected_points: 1 }, 3]);
  });

  test('expired points cost a few requests in all, even if the server does not count them', async () => {
    let requests = 0;
    const isExpired = (line) => Number(line.split(' ').at(-1)) < NOW + 900;
    const answer = ({ body }) => {
      requests++;
      return body.split('\n').some(isExpired) ? [400, '{"message":"data is outside of the retention period"}'] : [204];
    };
    const { follower, arrived } = await against(answer, Array(1000).fill('/a'));
    await follower.catchUp();
    expect([follower.health(), arrived().length]).toEqual([{ backlog_readings: 0, rejected_points: 900 }, 100]);
    expect(requests).toBeLessThan(25);
  });

  test('readings that are refused for no known reason are kept, though the status is taken', async () => {
    const { follower } = await against(({ body }) => [body.includes('ssdwatch_reading') ? 400 : 204], ['/a', '/b']);
    await expect(follower.catchUp()).rejects.toThrow('HTTP 400');
    expect(follower.health()).toEqual({ backlog_readings: 2, rejected_points: 0 });
  });

  test('some other server that says OK is no acknowledgement', async () => {
    const { follower } = await against(() => [200, 'OK']);
    await expect(follower.catchUp()).rejects.toThrow();
    expect(follower.health().backlog_readings).toBe(NAMES.length);
  });
});
