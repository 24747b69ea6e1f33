import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import Sqlite from 'better-sqlite3';
import { ROOT } from '../support/cli.js';

export const FIXTURE = `${ROOT}test/fixtures/release-1`;
export const HOST = 'store-7';
/** Where the fixture's cursors point. Nothing is ever sent there. */
export const RECORDED_URL = 'http://receiver.invalid';

export const unpacked = (name) => gunzipSync(readFileSync(`${FIXTURE}/${name}.gz`));

export const recordedSurface = () => JSON.parse(readFileSync(`${FIXTURE}/surface.json`, 'utf8'));

/** Format 1 names each cursor after its destination, so the copy's are renamed for a port that is free. */
export function copyStore(stateDir, url) {
  mkdirSync(stateDir);
  writeFileSync(`${stateDir}/ssdwatch.db`, unpacked('ssdwatch.db'));
  const database = new Sqlite(`${stateDir}/ssdwatch.db`);
  const idOf = (webhook) => createHash('sha256').update(JSON.stringify({ webhook })).digest('hex').slice(0, 12);
  const rename = database.prepare('UPDATE notes SET name = replace(name, ?, ?)');
  rename.run(RECORDED_URL, url);
  rename.run(idOf(`${RECORDED_URL}/hook`), idOf(`${url}/hook`));
  database.close();
}
