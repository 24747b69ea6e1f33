import { once } from 'node:events';
import { createConnection } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect } from '../../dist/outputs/influx/client.js';
import { proxyFor } from '../../dist/outputs/proxy.js';
import { request } from '../../dist/outputs/request.js';
import { certificate } from '../support/certificate.js';
import { freePort, start, until } from '../support/cli.js';
import { lacks } from '../support/needs.js';
import { receiver } from '../support/receiver.js';
import { scratchFile } from '../support/scratch.js';

const { signal } = new AbortController();

test.each([
  ['https://a.example', '', 'secure:1'],
  ['http://a.example', 'b.example, example.org', 'plain:2'],
  ['http://nota.example', 'a.example', 'plain:2'],
  ['http://a.example', 'a.example:8086', 'plain:2'],
  ['http://10.2.0.1', '10.1.0.0/16,::/0,10.2.0.1/x', 'plain:2'],
  ['http://b.A.example', 'x,a.EXAMPLE', undefined],
  ['http://a.example:8086', '.example:8086', undefined],
  ['http://10.1.2.3', '10.1.0.0/16', undefined],
  ['http://[fd00::1]', 'fd00::/8', undefined],
  ['https://a.example', '*', undefined],
  ['http://localhost:8086', '', undefined],
  ['http://127.1.2.3', '', undefined],
  ['https://[::1]', '', undefined],
])('%s with NO_PROXY=%s goes through %s', (url, NO_PROXY, proxy) => {
  expect(proxyFor(new URL(url), { HTTPS_PROXY: 'http://secure:1', http_proxy: 'plain:2', NO_PROXY })?.host).toBe(proxy);
});

function setEnvironment(variables) {
  onTestFinished(() => vi.unstubAllEnvs());
  for (const name of ['http_proxy', 'https_proxy', 'no_proxy', 'NO_PROXY']) vi.stubEnv(name, '');
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
}

/** A real proxy that alone knows where `ssdwatch.test` is. */
async function tinyproxy() {
  const port = await freePort();
  const config = scratchFile(`Port ${port}\nListen 127.0.0.1\nTimeout 30\nLogLevel Info\nBasicAuth user word\n`);
  const hosts = scratchFile('127.0.0.1 ssdwatch.test\n');
  const script = 'mount --bind "$0" /etc/hosts && exec tinyproxy -d -c "$1"';
  const server = start('unshare', ['--map-root-user', '--mount', 'sh', '-c', script, hosts, config]);
  onTestFinished(() => server.stop());
  await until('the proxy', () => once(createConnection(port, '127.0.0.1').end().resume(), 'connect'));
  return `127.0.0.1:${port}`;
}

const SENDERS = {
  'a webhook': (url) => request({ method: 'POST', url, body: 'm' }, signal),
  'InfluxDB 1.x': async (url) => (await connect({ url }))(['m f=1 1'], signal),
  'InfluxDB 2.x': async (url) => (await connect({ url, bucket: 'b' }))(['m f=1 1'], signal),
};

describe.skipIf(lacks('tinyproxy', 'openssl')).each(Object.entries(SENDERS))('%s', (_name, send) => {
  test('goes through a proxy, with and without TLS, and names its refusal', async () => {
    const [proxy, tls] = [await tinyproxy(), certificate()];
    const servers = [await receiver(), await receiver(undefined, tls)];
    const [plain, secure] = servers.map(({ url }) => url.replace('127.0.0.1', 'ssdwatch.test'));
    const address = `http://user:word@${proxy}`;
    setEnvironment({ HTTP_PROXY: address, HTTPS_PROXY: address, SSL_CERT_FILE: tls.certFile });
    for (const url of [plain, secure]) await send(url);
    expect(servers.map(({ accepted }) => accepted.length)).toEqual([1, 1]);
    setEnvironment({ HTTPS_PROXY: proxy });
    await expect(send(secure)).rejects.toThrow(`the proxy ${proxy} answered 407`);
  });

  test("trusts the system's certificates as they change, and never uses a proxy for loopback", async () => {
    const tls = certificate();
    const { url, accepted } = await receiver(undefined, tls);
    setEnvironment({ HTTPS_PROXY: 'http://127.0.0.1:1' });
    await expect(send(url)).rejects.toThrow('self-signed');
    setEnvironment({ SSL_CERT_FILE: tls.certFile });
    await send(url);
    expect(accepted).toHaveLength(1);
  });
});
