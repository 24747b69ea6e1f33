import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/cli.js';

const TOP_DOWN = [
  'main.ts',
  'index.ts',
  'cli',
  'doctor',
  'setup',
  'bundle',
  'daemon',
  'web',
  'studies',
  'refresh',
  'scan',
  'diagnose',
  'hedging',
  'outputs',
  'store',
  'probe',
  'detect',
  'judge',
  'host',
  'config',
  'formats',
  'stats',
  'model',
];
const PURE = ['detect', 'judge', 'formats', 'stats', 'model'];
const PURE_LIBRARIES = ['node:buffer', 'node:crypto', 'papaparse'];

const importsOf = (source) => [...source.matchAll(/(?:from |import\(|import )'([^']+)'/g)].map(([, name]) => name);

function sources() {
  const files = readdirSync(`${ROOT}src`, { recursive: true }).filter((file) => file.endsWith('.ts'));
  return Object.fromEntries(files.map((file) => [file, readFileSync(`${ROOT}src/${file}`, 'utf8')]));
}

/** Imports of types and imports on demand count too: the linter lets those pass. */
function circlesIn(sourceByFile) {
  const [circles, done] = [[], new Set()];
  const visit = (file, path) => {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (path.includes(file) || done.has(file)) return;
    for (const name of importsOf(sourceByFile[file] ?? '').filter((each) => each.startsWith('.'))) {
      visit(join(dirname(file), name).replace(/js$/, 'ts'), [...path, file]);
    }
    done.add(file);
  };
  for (const file of Object.keys(sourceByFile)) visit(file, []);
  return circles;
}

function faultsOf(file, source) {
  const layer = file.split('/')[0];
  const isAllowed = (name) => {
    if (!name.startsWith('.')) return !PURE.includes(layer) || PURE_LIBRARIES.includes(name);
    const target = join(dirname(file), name).split('/')[0];
    return TOP_DOWN.indexOf(target) >= TOP_DOWN.indexOf(layer) && (!PURE.includes(layer) || PURE.includes(target));
  };
  const impure = PURE.includes(layer)
    ? (source.match(/Date\.now|new Date\(\)|Math\.random|\bprocess\.\w|performance\./g) ?? [])
    : [];
  return [
    ...(TOP_DOWN.includes(layer) ? [] : ['an unknown layer']),
    ...importsOf(source).filter((name) => !isAllowed(name)),
    ...impure,
  ];
}

test('imports run one way, and the pure layers touch neither the host nor the clock', () => {
  const files = Object.entries(sources());
  const faults = files.flatMap(([file, source]) => faultsOf(file, source).map((fault) => `${file}: ${fault}`));
  expect(files.length).toBeGreaterThan(50);
  expect(faults).toEqual([]);
});

test.each([
  ['store/a.ts', "import { b } from '../cli/b.js';"],
  ['probe/readers/a.ts', "await import('../../daemon/b.js');"],
  ['detect/a.ts', "import { b } from '../host/b.js';"],
  ['formats/a.ts', "import { readFileSync } from 'node:fs';"],
  ['detect/a.ts', 'const now = Date.now();'],
])('the check catches %s with %s', (file, source) => {
  expect(faultsOf(file, source)).toHaveLength(1);
});

test('no file imports itself, by however long a way', () => {
  expect(circlesIn(sources())).toEqual([]);
});

test('the check catches a circle through a type and an import on demand', () => {
  const files = { 'a/b.ts': "await import('./c.js');", 'a/c.ts': "import type { B } from './b.js';" };
  expect(circlesIn(files)).toEqual(['a/b.ts > a/c.ts > a/b.ts']);
});
