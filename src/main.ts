#!/usr/bin/env node
import { main } from './cli/program.js';

process.exitCode = await main(process.argv);
// A read that is stuck in the kernel, or a library's timer, must not keep a finished command alive.
process.stdout.write('', () => process.exit());
