// The public surface as lists of names, so that a loss is a name that is missing and an addition is harmless.
import { runOrThrow } from '../support/cli.js';
import { run } from './build.js';

export const missing = (recorded, found) => recorded.filter((name) => !found.includes(name));

const sorted = (names) => [...new Set(names)].sort();

/** Such as `drives[].verdict`. */
function keysOf(value, path = '') {
  if (Array.isArray(value)) return value.flatMap((item) => keysOf(item, `${path}[]`));
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, item]) => [`${path}.${key}`, ...keysOf(item, `${path}.${key}`)]);
}

export function jsonKeys(documents) {
  return sorted(Object.entries(documents).flatMap(([name, document]) => keysOf(document, `${name} `)));
}

/** By kind, so that one kind's keys do not stand in for another's. */
function findingKeys(findings) {
  return sorted(findings.flatMap((finding) => keysOf(finding, `${finding.kind} `)));
}

/** Each command and each of its flags, from `--help`. */
export async function commandsOf(build, words = []) {
  const help = await run(build, [...words, '--help']);
  const [options, commands = ''] = help.split('\nOptions:')[1].split('\nExample:')[0].split('\nCommands:');
  const flags = [...options.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)/gm)].flatMap((match) =>
    match.slice(1).filter(Boolean),
  );
  const names = [...commands.matchAll(/^ {2}(?!help)([\w-]+)/gm)].map(([, name]) => name);
  const below = await Promise.all(names.map((name) => commandsOf(build, [...words, name])));
  return sorted([...flags.map((flag) => [...words, flag].join(' ')), ...below.flat()]);
}

export async function exportsOf(build) {
  const code = `import('ssdwatch').then((exported) => console.log(JSON.stringify([
    ...Object.entries(exported).map(([name, value]) => typeof value + ' ' + name),
    ...Object.keys(require('ssdwatch/package.json').bin).map((name) => 'bin ' + name)])))`;
  return JSON.parse(await runOrThrow(process.execPath, ['--eval', code], { cwd: build }));
}

function metricNames(exposition) {
  const types = [...exposition.matchAll(/^# TYPE (.*)/gm)].map(([, nameAndType]) => nameAndType);
  const labels = [...exposition.matchAll(/^(\w+)\{(.*)\}/gm)].flatMap(([, name, list]) =>
    [...list.matchAll(/(\w+)="(?:\\.|[^"\\])*"/g)].map(([, label]) => `${name}{${label}}`),
  );
  return sorted([...types, ...labels]);
}

/** InfluxDB refuses a field whose type has changed. */
function pointNames({ measurement, tags, fields }) {
  const typeOf = (value) => (value.startsWith('"') ? 'string' : Number.isNaN(Number(value)) ? 'other' : 'float');
  return [
    ...Object.keys(tags).map((name) => `${measurement} tag ${name}`),
    ...Object.entries(fields).map(([name, value]) => `${measurement} ${typeOf(value)} ${name}`),
  ];
}

export function surfaceOfUpgrade({ before, after, routes, commands, points, messages }) {
  const replies = Object.entries(routes);
  const { analyze, ...others } = commands;
  return {
    routes: replies.map(([path, { code, type }]) => `${path} ${code} ${type}`),
    route_keys: jsonKeys(Object.fromEntries(replies.map(([path, { body }]) => [path.replace(/\?.*/, '?'), body]))),
    finding_keys: findingKeys(after.status.findings),
    command_keys: jsonKeys({
      ...others,
      // Which kinds it finds is up to the detectors.
      analyze: { ...analyze, findings: [] },
      export: before.exported,
      status: before.status,
      'status, once run,': after.status,
      report: before.report,
    }),
    alert_keys: jsonKeys({ alert: messages }),
    csv_columns: Object.keys(before.rows[0]),
    metrics: metricNames(routes['/metrics'].body),
    influxdb: sorted(points.flatMap(pointNames)),
  };
}
