import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import Sqlite from 'better-sqlite3';
import { ROOT } from '../support/cli.js';

/** Each is named for its store format, and has a folder in `test/fixtures`. */
export const RELEASES = [1, 2];
export const fixtureOf = (release) => `${ROOT}test/fixtures/release-${release}`;
export const HOST = 'store-7';
/** Where the fixture's cursors point. Nothing is ever sent there. */
export const RECORDED_URL = 'http://receiver.invalid';

export const unpacked = (release, name) => gunzipSync(readFileSync(`${fixtureOf(release)}/${name}.gz`));

export const recordedSurface = (release) => JSON.parse(readFileSync(`${fixtureOf(release)}/surface.json`, 'utf8'));

/** A store names each cursor after its destination, so the copy's are renamed for a port that is free. */
export function copyStore(release, stateDir, url) {
  mkdirSync(stateDir);
  writeFileSync(`${stateDir}/ssdwatch.db`, unpacked(release, 'ssdwatch.db'));
  const database = new Sqlite(`${stateDir}/ssdwatch.db`);
  const idOf = (webhook) => createHash('sha256').update(JSON.stringify({ webhook })).digest('hex').slice(0, 12);
  const rename = database.prepare('UPDATE notes SET name = replace(name, ?, ?)');
  rename.run(RECORDED_URL, url);
  rename.run(idOf(`${RECORDED_URL}/hook`), idOf(`${url}/hook`));
  database.close();
}
