import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { stringify } from 'smol-toml';
import { ROOT } from '../support/cli.js';
import { inFolder, run } from './build.js';

/** The documents of the commands that take no store. */
export function observeTools(build, release) {
  return inFolder(async (dir) => {
    const [tree, config, capture] = [`${dir}/tree`, `${dir}/config.toml`, `${ROOT}test/fixtures/fragmented-intrinsic`];
    const files = [`${tree}/1`, `${tree}/2`];
    mkdirSync(tree);
    const content = randomBytes(8 * 2 ** 20);
    for (const file of files) writeFileSync(file, content, { flush: true });
    writeFileSync(config, stringify({ probe: { reader: 'builtin', tracer: 'none' } }));
    return documentsOf(build, {
      trace: [`${capture}/trace.txt`, '--extents', `${capture}/filefrag.txt`],
      probe: [files[0], '--config', config],
      scan: [tree],
      diagnose: [files[0], '--config', config],
      'study aging': [tree],
      'study hedging': files,
      ...(release > 1 && { refresh: [tree, '--all', '--dry-run'] }),
    });
  });
}

/** These make a file system, which only root may. */
export const observeRootTools = (build, release) =>
  documentsOf(build, {
    'study allocation': ['--runs', '2'],
    'study create': [],
    ...(release > 1 && { 'study stability': ['--fs', 'ext4', '--configurations', '1', '--runs', '2'] }),
  });

async function documentsOf(build, commands) {
  const documents = {};
  for (const [name, args] of Object.entries(commands)) {
    documents[name] = JSON.parse(await run(build, [...name.split(' '), ...args, '--json']));
  }
  return documents;
}
