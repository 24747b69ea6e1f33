import { parentPort } from 'node:worker_threads';
import { type ReadList, type ReadPlan, timeEach, timeReads } from './timed-reads.js';

// The far side of `builtin.ts`: a thread that takes many plans, or a process that takes one.
if (parentPort) {
  parentPort.on('message', async (plan: ReadPlan | ReadList) =>
    parentPort?.postMessage('reads' in plan ? timeEach(plan) : await timeReads(plan)),
  );
} else {
  process.stdout.write(JSON.stringify(await timeReads(JSON.parse(process.argv[2] ?? ''))));
}
