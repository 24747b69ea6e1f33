import { DATASOURCE_UID, LONGEST_QUERY_H } from './panels.js';

/** Grafana's provisioning has no defaults and no conditions, so whoever copies a file must be told. */
export const CAVEATS: Record<string, string> = {
  datasources:
    'SSDWATCH_INFLUXDB_AUTHORIZATION must not be empty for InfluxDB 3. Without a token, set it to "Bearer none".',
  alerting: 'These rules tell nobody until Grafana has a contact point and a notification policy. See docs/grafana.md.',
};

/** Grafana fills the `$` values from its environment. */
export const DATASOURCES = {
  apiVersion: 1,
  datasources: [
    {
      name: 'ssdwatch',
      uid: DATASOURCE_UID,
      type: 'influxdb',
      access: 'proxy',
      url: '$SSDWATCH_INFLUXDB_URL',
      jsonData: {
        version: 'InfluxQL',
        dbName: '$SSDWATCH_INFLUXDB_DATABASE',
        httpMode: 'POST',
        httpHeaderName1: 'Authorization',
      },
      secureJsonData: { httpHeaderValue1: '$SSDWATCH_INFLUXDB_AUTHORIZATION' },
    },
  ],
};

export const DASHBOARD_PROVIDERS = {
  apiVersion: 1,
  providers: [
    { name: 'ssdwatch', folder: 'ssdwatch', type: 'file', options: { path: '/usr/share/ssdwatch/grafana/dashboards' } },
  ],
};

interface Rule {
  uid: string;
  title: string;
  summary: string;
  severity: 'warning' | 'critical';
  query: string;
  firesWhen: { type: 'gt' | 'lt'; params: [number] };
  pendingFor: string;
  noDataState: 'KeepLast' | 'Alerting';
}

/** A dead host's last word holds for as long as it is in the window, so that its silence does not look like a cure. */
const LOOK_BACK_S = LONGEST_QUERY_H.status * 3600;
/** From Grafana 12 on, an alert also outlasts the window by 30 days of evaluations. */
const EVALUATIONS_TO_FORGET = 30 * 24 * 60;

function unacknowledged(field: string): string {
  return `last("${field}") - last("acknowledged_${field}")`;
}

function findingsRule(count: string): Pick<Rule, 'query' | 'firesWhen' | 'pendingFor' | 'noDataState'> {
  return {
    // Earlier versions do not write all of the counts, hence the fill.
    query: `SELECT ${count} AS "findings" FROM "ssdwatch_drive" WHERE $timeFilter GROUP BY "host", "drive" fill(0)`,
    firesWhen: { type: 'gt', params: [0] },
    pendingFor: '0s',
    noDataState: 'KeepLast',
  };
}

const RULES: Rule[] = [
  {
    uid: 'ssdwatch-permanent',
    title: 'Files read slowly for good',
    summary:
      'Files on {{ $labels.drive }} of {{ $labels.host }} have slowed. The Files dashboard shows from what age: rewrite your data of that age, with ssdwatch refresh.',
    severity: 'warning',
    ...findingsRule(unacknowledged('permanent_findings')),
  },
  {
    uid: 'ssdwatch-drive',
    title: 'A drive is slow',
    summary:
      '{{ $labels.drive }} of {{ $labels.host }} is slow as a whole. Check its kernel log, link and temperature.',
    severity: 'warning',
    ...findingsRule(`${unacknowledged('drive_findings')} - (${unacknowledged('unreadable_findings')})`),
  },
  {
    uid: 'ssdwatch-unreadable',
    title: 'A read has failed',
    summary:
      'A read of {{ $labels.drive }} of {{ $labels.host }} has failed. Check its kernel log, and the copies of its data.',
    severity: 'critical',
    ...findingsRule(unacknowledged('unreadable_findings')),
  },
  {
    uid: 'ssdwatch-silent',
    title: 'A monitor has gone silent',
    summary: 'ssdwatch on {{ $labels.host }} has fallen silent, so its drives are not being watched.',
    severity: 'critical',
    query: 'SELECT count("heartbeat_ms") FROM "ssdwatch_health" WHERE $timeFilter GROUP BY time(30m), "host" fill(0)',
    firesWhen: { type: 'lt', params: [1] },
    pendingFor: '15m',
    noDataState: 'Alerting',
  },
  {
    uid: 'ssdwatch-problems',
    title: 'A monitor cannot do all of its job',
    summary: 'ssdwatch on {{ $labels.host }} cannot measure, store or deliver everything. Run "ssdwatch status" there.',
    severity: 'critical',
    query: 'SELECT last("problems") FROM "ssdwatch_health" WHERE $timeFilter GROUP BY "host"',
    firesWhen: { type: 'gt', params: [0] },
    pendingFor: '1h',
    noDataState: 'KeepLast',
  },
];

function ruleJson({ uid, title, summary, severity, query, firesWhen, pendingFor, noDataState }: Rule): object {
  const step = (refId: string, model: object): object => ({
    refId,
    datasourceUid: '__expr__',
    model: { refId, ...model },
  });
  return {
    uid,
    title,
    condition: 'C',
    for: pendingFor,
    noDataState,
    ...(noDataState === 'KeepLast' && { missing_series_evals_to_resolve: EVALUATIONS_TO_FORGET }),
    execErrState: 'Error',
    labels: { severity },
    annotations: { summary },
    data: [
      {
        refId: 'A',
        datasourceUid: DATASOURCE_UID,
        relativeTimeRange: { from: LOOK_BACK_S, to: 0 },
        model: { refId: 'A', rawQuery: true, resultFormat: 'time_series', query },
      },
      step('B', { type: 'reduce', expression: 'A', reducer: 'last' }),
      step('C', { type: 'threshold', expression: 'B', conditions: [{ evaluator: firesWhen }] }),
    ],
  };
}

export const ALERT_RULES = {
  apiVersion: 1,
  groups: [{ orgId: 1, name: 'ssdwatch', folder: 'ssdwatch', interval: '1m', rules: RULES.map(ruleJson) }],
};
