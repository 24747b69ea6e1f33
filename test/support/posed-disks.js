// Preloaded into a daemon: gives loop devices the sysfs attributes in $POSED_DISKS, as `{"loop3/device/model": "…"}`.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const posed = JSON.parse(process.env.POSED_DISKS);
const { readFileSync } = fs;

fs.readFileSync = (path, ...rest) => posed[/^\/sys\/.*\/block\/(.*)/.exec(path)?.[1]] ?? readFileSync(path, ...rest);
syncBuiltinESMExports();
