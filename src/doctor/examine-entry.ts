// Prints doctor's outcomes for one folder or device as JSON. This runs as a separate process, because a process that is
// stuck on a hung drive cannot exit.
import { text } from 'node:stream/consumers';
import type { Settings } from '../config/settings.js';
import { examineDevice } from './examine-device.js';
import { examineWatch } from './examine-folder.js';

const { path, settings }: { path: string; settings: Settings } = JSON.parse(await text(process.stdin));
const watch = settings.watch.find(({ dir }) => dir === path);
process.stdout.write(JSON.stringify(await (watch ? examineWatch(watch, settings) : examineDevice(path))));
