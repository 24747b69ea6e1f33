import { createRequire } from 'node:module';

// It expects a browser, and its ES modules load only through a bundler.
globalThis.navigator ??= { languages: ['en-US'] };
const {
  applyFieldOverrides,
  createDataFrame,
  createTheme,
  FieldConfigOptionsRegistry,
  formattedValueToString,
  stringOverrideProcessor,
} = createRequire(import.meta.url)('@grafana/data');

/** Grafana registers its standard options in its own front end. The dashboards set only this one. */
const fieldConfigRegistry = new FieldConfigOptionsRegistry(() => [
  { id: 'unit', path: 'unit', name: 'Unit', process: stringOverrideProcessor, shouldApply: () => true },
]);

/** The text that Grafana shows in a panel for each cell of a query's rows. */
export function display({ fieldConfig }, rows) {
  const fields = Object.keys(rows[0])
    .filter((name) => name !== 'time')
    .map((name) => ({ name, type: typeof rows[0][name], values: rows.map((row) => row[name]) }));
  const [frame] = applyFieldOverrides({
    data: [createDataFrame({ fields })],
    fieldConfig,
    fieldConfigRegistry,
    replaceVariables: (text) => text,
    theme: createTheme(),
    timeZone: 'utc',
  });
  return rows.map((_, index) =>
    Object.fromEntries(
      frame.fields.map((field) => [field.name, formattedValueToString(field.display(field.values[index]))]),
    ),
  );
}
