import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/cli.js';

const TOP_DOWN = [
  'main.ts',
  'index.ts',
  'cli',
  'daemon',
  'web',
  'studies',
  'outputs',
  'store',
  'probe',
  'detect',
  'host',
  'config',
  'formats',
  'stats',
  'model',
];
const PURE = ['detect', 'formats', 'stats', 'model'];
const PURE_LIBRARIES = ['node:buffer', 'node:crypto', 'papaparse'];

function faultsOf(file, source) {
  const layer = file.split('/')[0];
  const imports = [...source.matchAll(/(?:from |import\(|import )'([^']+)'/g)].map(([, name]) => name);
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
    ...imports.filter((name) => !isAllowed(name)),
    ...impure,
  ];
}

test('imports run one way, and the pure layers touch neither the host nor the clock', () => {
  const files = readdirSync(`${ROOT}src`, { recursive: true }).filter((file) => file.endsWith('.ts'));
  const faults = files.flatMap((file) =>
    faultsOf(file, readFileSync(`${ROOT}src/${file}`, 'utf8')).map((fault) => `${file}: ${fault}`),
  );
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
