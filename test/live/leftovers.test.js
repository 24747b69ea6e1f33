import { mkdirSync, readdirSync, rmdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { describe, expect, onTestFinished, test } from 'vitest';
import { tracefsInstances } from '../../dist/host/detached-mounts.js';
import { until } from '../support/cli.js';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';

// This runs alone, since any other ssdwatch would clear the leftovers away first.
describe.skipIf(lacks(...LAB))('the daemon', () => {
  test("after a kill in mid-trace, the next start removes its own leftovers and nobody else's", async () => {
    const drive = lab();
    const instances = tracefsInstances();
    mkdirSync(`${instances}/ssdwatch-test-bystander`);
    onTestFinished(() => rmdirSync(`${instances}/ssdwatch-test-bystander`));
    drive.control('drive', 300, 4);
    const daemon = await daemonOn(drive.dir, { probe: { tracer: 'tracefs' } });
    const { child } = daemon.start();
    const leftovers = () =>
      [instances, ...new Set([tmpdir(), '/dev/shm'])].flatMap((folder) =>
        readdirSync(folder).filter((name) => name.includes(`-${child.pid}-`)),
      );
    // Once stopped, the daemon cannot end the reading between the look and the kill.
    await until('a reading under way', () => {
      child.kill('SIGSTOP');
      if (leftovers().length === 2) return true;
      child.kill('SIGCONT');
    });
    await daemon.kill();
    expect(leftovers()).toHaveLength(2);
    daemon.start();
    await until('the clean-up', () => leftovers().length === 0);
    expect(readdirSync(instances)).toContain('ssdwatch-test-bystander');
  });
});
