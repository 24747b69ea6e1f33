/** Grafana's ids for the units that the dashboards use. */
export type Unit =
  'MBs' | 'µs' | 's' | 'percentunit' | 'celsius' | 'Bps' | 'bytes' | 'decbytes' | 'none' | 'dateTimeFromNow' | 'string';

export interface Panel {
  title: string;
  /** How to read it. */
  description: string;
  /** A table has none, since Grafana would apply it to the columns of text too. */
  unit?: Unit;
  /** Of the 24 columns of a row. */
  width: number;
  type: 'timeseries' | 'table' | 'xychart';
  queries: { query: string; alias?: string }[];
  /** Units of the columns or series that differ from the panel's. */
  units?: Record<string, Unit>;
  sortBy?: { displayName: string; desc: boolean };
  /** For an `xychart`: the columns along the bottom and up the side. Each file is a series. */
  x?: string;
  y?: string;
}

export interface Dashboard {
  name: 'fleet' | 'drive' | 'files';
  title: string;
  from: string;
  /** Each has a query, or fixed choices of which the first is the default. */
  variables: { name: string; query: string; isMultiple?: boolean; isFixed?: boolean }[];
  annotations: { name: string; query: string; colour: string; endColumn?: string }[];
  panels: Panel[];
}

export const DATASOURCE_UID = 'ssdwatch-influxdb';
/** File provisioning ignores `__inputs`, so dashboards choose their data source with a variable. */
const DATASOURCE = { type: 'influxdb', uid: '$datasource' };
/**
 * InfluxDB 3 Core refuses a query over more than 432 files. It writes one for each ten minutes of a measurement, and
 * more for points that come late. Hosts replay their `history` after an outage, so its window takes under half of the
 * limit. A `status` is never replayed, and its window is how long a dead host is remembered.
 */
export const LONGEST_QUERY_H = { history: 30, status: 50 };
const REFRESH = { onLoad: 1, onTimeRangeChange: 2 };
const PANEL_HEIGHT = 9;
const ROW_WIDTH = 24;

export function dashboardJson({ name, title, from, variables, annotations, panels }: Dashboard): object {
  let offset = 0;
  return {
    uid: `ssdwatch-${name}`,
    title: `ssdwatch: ${title}`,
    tags: ['ssdwatch'],
    schemaVersion: 39,
    editable: false,
    graphTooltip: 1,
    refresh: '5m',
    time: { from, to: 'now' },
    links: [{ type: 'dashboards', title: 'ssdwatch', tags: ['ssdwatch'], includeVars: true }],
    templating: {
      list: [
        {
          type: 'datasource',
          name: 'datasource',
          query: 'influxdb',
          current: { text: 'ssdwatch', value: DATASOURCE_UID },
        },
        ...variables.map(({ name, query, isMultiple = false, isFixed }) => {
          const [first] = query.split(',');
          if (isFixed)
            return {
              type: 'custom',
              name,
              label: name.replace('_', ' '),
              query,
              current: { text: first, value: first },
            };
          const choice = {
            multi: isMultiple,
            includeAll: isMultiple,
            ...(isMultiple && { allValue: '.*', current: { text: 'All', value: '$__all' } }),
          };
          const refresh = query.includes('$timeFilter') ? REFRESH.onTimeRangeChange : REFRESH.onLoad;
          return { type: 'query', name, datasource: DATASOURCE, query, refresh, sort: 1, ...choice };
        }),
      ],
    },
    annotations: {
      list: annotations.map(({ name, query, colour, endColumn }) => {
        const columns = { query, textColumn: 'text', timeEndColumn: endColumn };
        const target = { refId: 'Anno', rawQuery: true, fromAnnotations: true, ...columns };
        return { name, enable: true, iconColor: colour, datasource: DATASOURCE, ...columns, target };
      }),
    },
    panels: panels.map((panel, index) => {
      const gridPos = {
        x: offset % ROW_WIDTH,
        y: Math.floor(offset / ROW_WIDTH) * PANEL_HEIGHT,
        w: panel.width,
        h: PANEL_HEIGHT,
      };
      offset += panel.width;
      return { id: index + 1, gridPos, ...panelJson(panel) };
    }),
  };
}

function panelJson(panel: Panel): object {
  // The unit `string` also keeps a firmware such as 0105 from being read as a number.
  const { type, title, description, unit = 'string', units = {}, queries } = panel;
  const resultFormat = type === 'timeseries' ? 'time_series' : 'table';
  const overrides = Object.entries(units).map(([options, value]) => ({
    matcher: { id: 'byName', options },
    properties: [{ id: 'unit', value }],
  }));
  const custom = type === 'timeseries' ? { showPoints: 'auto', spanNulls: false, lineWidth: 1 } : {};
  return {
    type,
    title,
    description,
    datasource: DATASOURCE,
    targets: queries.map((query, index) => ({
      refId: String.fromCharCode(65 + index),
      rawQuery: true,
      resultFormat,
      ...query,
    })),
    fieldConfig: { defaults: { unit, custom }, overrides },
    ...displayOf(panel),
  };
}

function displayOf({ type, sortBy, x, y = 'throughput' }: Panel): object {
  if (type === 'timeseries')
    return { options: { legend: { displayMode: 'list', placement: 'bottom' }, tooltip: { mode: 'multi' } } };
  if (type === 'table') {
    return {
      options: { sortBy: sortBy ? [sortBy] : [] },
      transformations: [{ id: 'organize', options: { excludeByName: { Time: true } } }],
    };
  }
  const column = (options: string | undefined): object => ({ matcher: { id: 'byName', options } });
  return {
    pluginVersion: '11.6.0',
    options: { mapping: 'auto', series: [{ x: column(x), y: column(y) }] },
    transformations: [{ id: 'partitionByValues', options: { fields: ['file'], keepFields: false } }],
  };
}
