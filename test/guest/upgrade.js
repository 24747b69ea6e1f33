// Upgrades from one package to another in the guest: node test/guest/upgrade.js OLD.deb NEW.deb
import assert from 'node:assert/strict';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { createGuest } from './guest.js';

const [old, latest] = process.argv.slice(2);
const dir = mkdtempSync('/var/tmp/ssdwatch-guest-');
try {
  const guest = await createGuest(dir, ['a']);
  copyFileSync(old, `${guest.share}/old.deb`);
  copyFileSync(latest, `${guest.share}/new.deb`);
  await guest.boot('upgrade.sh', ['a']);
  const both = (name, parse = String) => ['old', 'new'].map((when) => parse(guest.read(`${when}-${name}`)));

  const [before, after] = both('history.json', (text) => JSON.parse(text).readings);
  assert.ok(before.length > 0 && after.length > before.length, 'it goes on reading');
  for (const [at, reading] of before.entries()) assert.deepEqual({ ...after[at], ...reading }, after[at]);
  assert.equal(...both('files.txt'), 'the files keep their age');
  assert.equal(...both('told.txt'), 'no alert is sent again');
  assert.deepEqual(
    ...both('status.json', (text) => JSON.parse(text).findings.map(({ id, status }) => `${id} ${status}`)),
  );
  console.log(`${before.length} readings, the findings, the files and the alerts are as they were`);
} finally {
  if (!process.env.KEEP_GUEST) rmSync(dir, { recursive: true });
}
