import { readFileSync } from 'node:fs';
import { ROOT } from './cli.js';

export function dashboard(name) {
  return JSON.parse(readFileSync(`${ROOT}grafana/dashboards/${name}.json`, 'utf8'));
}

/** Fills in a query as Grafana does. */
export function interpolate(query, range, variables = {}) {
  return query
    .replaceAll('$timeFilter', `time > now() - ${range}`)
    .replaceAll(
      '$seen_within',
      dashboard('drive').templating.list.find(({ name }) => name === 'seen_within').current.value,
    )
    .replaceAll('$__interval', '10m')
    .replace(/\$\{(\w+):regex\}/g, (_, name) => variables[name].replace(/[\\^$*+?.()|[\]{}/]/g, '\\$&'));
}
