import { parentPort } from 'node:worker_threads';
import { type ReadPlan, timeReads } from './timed-reads.js';

// The far side of `builtin.ts`: a thread that takes many plans, or a process that takes one.
if (parentPort) {
  parentPort.on('message', async (plan: ReadPlan) => parentPort?.postMessage(await timeReads(plan)));
} else {
  process.stdout.write(JSON.stringify(await timeReads(JSON.parse(process.argv[2] ?? ''))));
}
