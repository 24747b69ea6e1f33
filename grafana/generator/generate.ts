import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { stringify } from 'yaml';
import { DRIVE } from './drive.js';
import { FILES } from './files.js';
import { FLEET } from './fleet.js';
import { dashboardJson } from './panels.js';
import { ALERT_RULES, CAVEATS, DASHBOARD_PROVIDERS, DATASOURCES } from './provisioning.js';

function write(name: string, text: string): void {
  const path = join(process.argv[2] ?? '.', name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

for (const dashboard of [FLEET, DRIVE, FILES]) {
  write(`dashboards/${dashboard.name}.json`, `${JSON.stringify(dashboardJson(dashboard), null, 2)}\n`);
}
for (const [kind, content] of Object.entries({
  datasources: DATASOURCES,
  dashboards: DASHBOARD_PROVIDERS,
  alerting: ALERT_RULES,
})) {
  const yaml = stringify(content, { lineWidth: 0, aliasDuplicateObjects: false, version: '1.1' });
  const caveat = kind in CAVEATS ? `# ${CAVEATS[kind]}\n` : '';
  write(`provisioning/${kind}/ssdwatch.yaml`, `# Made by "npm run grafana" from grafana/generator.\n${caveat}${yaml}`);
}
