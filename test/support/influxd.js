import { writeFileSync } from 'node:fs';
import { stringify } from 'smol-toml';
import { freePort, start, until } from './cli.js';

/** A real InfluxDB 1.x on loopback, with its data in `dir`. It is not running until `start`. */
export async function influxd(dir, http = {}, data = {}) {
  const [port, rpcPort] = [await freePort(), await freePort()];
  const settings = {
    'reporting-disabled': true,
    'reporting-enabled': false,
    'bind-address': `127.0.0.1:${rpcPort}`,
    meta: { dir: `${dir}/meta` },
    data: { dir: `${dir}/data`, 'wal-dir': `${dir}/wal`, 'query-log-enabled': false, ...data },
    monitor: { 'store-enabled': false },
    logging: { level: 'error' },
    http: { 'bind-address': `127.0.0.1:${port}`, 'log-enabled': false, ...http },
  };
  writeFileSync(`${dir}/influxdb.conf`, stringify(settings));
  let running;
  const server = {
    url: `${http['https-enabled'] ? 'https' : 'http'}://127.0.0.1:${port}`,
    async start() {
      running = start('influxd', ['run', '-config', `${dir}/influxdb.conf`]);
      await until('influxd', () => fetch(`http://127.0.0.1:${port}/ping`));
      return server;
    },
    stop: (signal) => running?.stop(signal),
    signal: (name) => running.child.kill(name),
    /** The rows of all series, each with its tags. */
    async query(q, parameters = {}) {
      const body = new URLSearchParams({ db: 'ssdwatch', epoch: 'ms', q });
      const reply = await (
        await fetch(`${server.url}/query?${new URLSearchParams(parameters)}`, { method: 'POST', body })
      ).json();
      const error = reply.error ?? reply.results.find((result) => result.error)?.error;
      if (error) throw new Error(`${error} in ${q}`);
      return reply.results
        .flatMap(({ series = [] }) => series)
        .flatMap(({ tags, columns, values = [] }) =>
          values.map((row) => ({ ...tags, ...Object.fromEntries(columns.map((name, index) => [name, row[index]])) })),
        );
    },
  };
  return server;
}
