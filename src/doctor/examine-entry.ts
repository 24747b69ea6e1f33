// Prints the outcomes for one folder or device. It is a process of its own, since a hung drive would never let it end.
import { text } from 'node:stream/consumers';
import type { Settings } from '../config/settings.js';
import { examineDevice } from './examine-device.js';
import { examineWatch } from './examine-folder.js';

const { path, settings }: { path: string; settings: Settings } = JSON.parse(await text(process.stdin));
const watch = settings.watch.find(({ dir }) => dir === path);
process.stdout.write(JSON.stringify(await (watch ? examineWatch(watch, settings) : examineDevice(path))));
