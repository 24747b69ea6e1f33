import { expect, test } from 'vitest';
import { RELEASES, recordedSurface } from '../release/fixture.js';
import { jsonKeys, missing } from '../release/names.js';
import { observeRootTools } from '../release/observe-tools.js';
import { ROOT } from '../support/cli.js';
import { lacks } from '../support/needs.js';

test.skipIf(lacks('root', 'mkfs.ext4'))('the studies that need root print every released JSON key', async () => {
  const found = jsonKeys(await observeRootTools(ROOT, RELEASES.at(-1)));
  for (const release of RELEASES) expect(missing(recordedSurface(release).root_tool_keys, found)).toEqual([]);
});
