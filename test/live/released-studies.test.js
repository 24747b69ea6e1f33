import { expect, test } from 'vitest';
import { recordedSurface } from '../release/fixture.js';
import { jsonKeys, missing } from '../release/names.js';
import { observeRootTools } from '../release/observe-tools.js';
import { ROOT } from '../support/cli.js';
import { lacks } from '../support/needs.js';

test.skipIf(lacks('root', 'mkfs.ext4'))('the studies that need root print every released JSON key', async () => {
  expect(missing(recordedSurface().root_tool_keys, jsonKeys(await observeRootTools(ROOT)))).toEqual([]);
});
