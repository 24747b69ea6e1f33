import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import Papa from 'papaparse';
import { stringify } from 'smol-toml';
import { freePort, start, until } from '../support/cli.js';
import { inFolder, run } from './build.js';
import { copyStore, HOST } from './fixture.js';
import { startReceiver } from './receiver.js';

const FILE = '/srv/ssd/ssdwatch/aging-1';
const SUBJECT = `host=${HOST}&drive=ssd&file=${FILE}`;
const routesOf = ({ permanent, intrinsic }) => [
  '/',
  '/?last=24h',
  '/healthz',
  '/metrics',
  '/api/v1/status',
  '/api/v1/findings',
  '/api/v1/readings',
  `/api/v1/findings?${SUBJECT}&id=${permanent}&kind=permanent&status=active&limit=1&after=${intrinsic}`,
  `/api/v1/readings?${SUBJECT}&mode=direct&from=2026-01-06T00:00:00Z&to=2026-01-07T00:00:00Z&limit=1&after=1`,
];

export const rowsOf = (csv) => Papa.parse(csv, { header: true, skipEmptyLines: true }).data;

/** Runs the daemon until it has read its files and delivered all that it owes. Returns what `routes` then say. */
async function runDaemon({ build, release }, config, url, routes = []) {
  const daemon = start(process.execPath, [`${build}/dist/main.js`, 'run', '--config', config]);
  const get = async (path) => {
    const response = await fetch(url + path);
    const type = response.headers.get('content-type')?.split(';')[0];
    return {
      code: response.status,
      type,
      body: await (type === 'application/json' ? response.json() : response.text()),
    };
  };
  try {
    const isDone = async () => {
      if (daemon.child.exitCode !== null) return true;
      const { health, files } = (await get('/api/v1/status')).body;
      const isRead = files.some((file) => file.buffered_mb_per_s && file.direct_mb_per_s);
      const isCompared = release === 1 || files.some((file) => file.latency_ratio);
      // A backlog of readings may be the daemon's own, which its stop delivers.
      return isRead && isCompared && health.alerts.every((alert) => alert.pending_messages === 0);
    };
    await until('a round and the alerts', isDone, 60_000);
    const replies = {};
    for (const path of routes) replies[path] = await get(path);
    return replies;
  } catch (error) {
    throw new Error(`${error.message}\n${daemon.output.stderr}`);
  } finally {
    await daemon.stop();
  }
}

/** Takes a copy of the released store through an upgrade: reads it, runs the daemon on it twice, and reads it again. */
export function observeUpgrade(build, release) {
  return inFolder(async (dir) => {
    const { server, received, url } = await startReceiver();
    try {
      const [config, listen] = [`${dir}/config.toml`, `127.0.0.1:${await freePort()}`];
      const settings = {
        state_dir: `${dir}/state`,
        watch: [{ dir, files: 1, file_size: '1MiB' }],
        probe: { reader: 'builtin', tracer: 'none' },
        // The findings of drives that are gone stand for one interval, which must outlast the test.
        schedule: { rounds: '1h', pulse: 'off' },
        http: { listen },
        influxdb: { url },
        alert: [{ webhook: `${url}/hook` }],
      };
      writeFileSync(config, stringify(settings));
      copyStore(release, settings.state_dir, url);
      const command = (...args) => run(build, [...args, '--config', config]);
      const json = async (...args) => JSON.parse(await command(...args, '--json'));
      const read = async () => {
        const [csv, exported, status, report, check] = await Promise.all([
          command('export'),
          json('export'),
          json('status'),
          json('report', '--out', `${dir}/report.html`),
          start(process.execPath, [`${build}/dist/main.js`, 'status', '--check', '--config', config]).ended,
        ]);
        return { csv, rows: rowsOf(csv), exported, status, report, check };
      };
      const digest = () =>
        createHash('sha256')
          .update(readFileSync(`${dir}/state/ssdwatch.db`))
          .digest('hex');

      const digests = [digest()];
      const [before, doctor] = await Promise.all([read(), json('doctor')]);
      digests.push(digest());
      const ofFile = before.status.findings.filter(({ kind, file }) => kind === 'intrinsic' || file === FILE);
      const ids = Object.fromEntries(ofFile.map(({ kind, id }) => [kind, id]));
      const routes = await runDaemon({ build, release }, config, `http://${listen}`, routesOf(ids));
      await runDaemon({ build, release }, config, `http://${listen}`);
      const delivered = structuredClone(received);
      const after = await read();
      const { id } = after.status.findings.find(({ kind, status }) => kind === 'permanent' && status === 'active');
      const [ack, trial, analyzed] = await Promise.all([
        json('alerts', 'ack', id),
        json('alerts', 'test'),
        run(build, ['analyze', '-', '--json'], { input: before.csv }),
      ]);
      const commands = { 'alerts ack': ack, 'alerts test': trial, doctor, analyze: JSON.parse(analyzed) };
      // The first release lacks these commands.
      if (release > 1) {
        commands['alerts ack --whole-drive'] = await json('alerts', 'ack', '--whole-drive', ids.permanent);
        commands.backup = await json('backup', '--out', `${dir}/copy.db`);
        commands.accept = await json('accept', ids.permanent);
        commands.forget = await json('forget', '--drive', 'hot');
      }
      return { before, after, digests, routes, commands, ...delivered };
    } finally {
      server.close().closeAllConnections();
    }
  });
}
