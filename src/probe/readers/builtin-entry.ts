import { parentPort } from 'node:worker_threads';
import { type ReadList, type ReadPlan, timeEach, timeReads } from './timed-reads.js';

// The entry point that `builtin.ts` starts: as a worker thread that serves many requests, or as a process that runs one
// read plan.
if (parentPort) {
  parentPort.on('message', async (plan: ReadPlan | ReadList) =>
    parentPort?.postMessage('reads' in plan ? timeEach(plan) : await timeReads(plan)),
  );
} else {
  process.stdout.write(JSON.stringify(await timeReads(JSON.parse(process.argv[2] ?? ''))));
}
