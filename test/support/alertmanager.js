import { onTestFinished } from 'vitest';
import { freePort, start, until } from './cli.js';
import { scratch, scratchFile } from './scratch.js';

/** A real Alertmanager that tells `hook` of each alert at once. */
export async function alertmanager(hook) {
  const url = `http://127.0.0.1:${await freePort()}`;
  const config = scratchFile(`route: {receiver: hook, group_by: [id], group_wait: 0s, group_interval: 1s}
receivers: [{name: hook, webhook_configs: [{url: "${hook.url}", send_resolved: true}]}]`);
  const args = [
    `--config.file=${config}`,
    `--storage.path=${scratch()}`,
    `--web.listen-address=${url.slice(7)}`,
    '--cluster.listen-address=',
  ];
  const server = start('prometheus-alertmanager', args);
  onTestFinished(() => server.stop());
  await until('Alertmanager', async () => (await fetch(`${url}/-/ready`)).ok);
  const findings = async () =>
    (await (await fetch(`${url}/api/v2/alerts`)).json()).filter(({ labels }) => labels.alertname === 'SsdwatchFinding');
  const silences = async () => (await (await fetch(`${url}/api/v2/silences`)).json()).map(({ status }) => status.state);
  return { url, findings, silences };
}
