import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect } from '../../src/outputs/influx/client.js';
import { InfluxFollower } from '../../src/outputs/influx/follower.js';
import { retryDelayMs } from '../../src/outputs/retry.js';
import { storedStatus } from '../../src/outputs/status.js';
import { Store } from '../../src/store/store.js';
import { run } from '../lab/lab.js';
import { freePort, start, until } from '../support/cli.js';
import { QUIET } from '../support/history.js';
import { influxd } from '../support/influxd.js';
import { lacks } from '../support/needs.js';
import { receiver } from '../support/receiver.js';
import { scratch, scratchFile } from '../support/scratch.js';

const NAMES = ['/odd: name, é=1', '/line\nbreak\t', '/ends in\\', '/a\\,b\\ c\\\'"', '/50%25 100%', '/😀 '];
const NOW = Date.now() - 60_000;

async function follow(settings, files = NAMES) {
  const store = Store.forWriting(scratch());
  store.transaction(() => {
    for (const [index, file] of files.entries()) {
      store.readings.add({
        time: NOW + index,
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

async function realInflux(http) {
  const server = await (await influxd(scratch(), http)).start();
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
    const [certificate, key] = ['cert.pem', 'key.pem'].map((name) => `${scratch()}/${name}`);
    run(
      'openssl',
      'req',
      '-x509',
      '-newkey',
      'ec',
      '-pkeyopt',
      'ec_paramgen_curve:prime256v1',
      '-nodes',
      '-subj',
      '/CN=test',
      '-addext',
      'subjectAltName=IP:127.0.0.1',
      '-out',
      certificate,
      '-keyout',
      key,
    );
    const { url } = await realInflux({
      'https-enabled': true,
      'https-certificate': certificate,
      'https-private-key': key,
    });
    for (const version of [{}, { bucket: 'b' }])
      await expect((await follow({ url, ...version })).catchUp()).rejects.toThrow('self-signed');
    // InfluxDB 1.6 has no 2.x path, but can only say so once the handshake is done.
    await expect((await follow({ url, bucket: 'b', ca_file: certificate })).catchUp()).rejects.toThrow('HTTP 404');
    const follower = await follow({ url, ca_file: certificate });
    await follower.catchUp();
    expect(follower.health()).toEqual(DRAINED);
  });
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

  test('some other server that says OK is no acknowledgement', async () => {
    const { follower } = await against(() => [200, 'OK']);
    await expect(follower.catchUp()).rejects.toThrow();
    expect(follower.health().backlog_readings).toBe(NAMES.length);
  });
});
