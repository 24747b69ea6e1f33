import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { MIB, run } from '../lab/lab.js';
import { start, until } from './cli.js';

// Other programs on the host, which must not be harmed.

/** Resolves once the script has printed a line. */
export async function startPython(script, ...args) {
  const running = start('python3', ['-u', '-c', script, ...args.map(String)]);
  onTestFinished(() => running.stop('SIGKILL'));
  const { stderr } = await Promise.race([once(running.child.stdout, 'data'), running.ended]);
  if (stderr !== undefined) throw new Error(`the script has ended: ${stderr}`);
  return running;
}

const LEASE_HOLDER = `
import fcntl, os, signal, sys
def give_up(*_):
    print('broken')
    os._exit(0)
signal.signal(signal.SIGIO, give_up)
fcntl.fcntl(os.open(sys.argv[1], os.O_RDONLY), fcntl.F_SETLEASE, fcntl.F_RDLCK if sys.argv[2] == 'read' else fcntl.F_WRLCK)
print('held')
while True: signal.pause()`;

/** Holds a lease, as Samba does for a client. */
export async function holdLease(file, type) {
  const { output } = await startPython(LEASE_HOLDER, file, type);
  return { isBroken: () => output.stdout.includes('broken') };
}

const READER = `
import os, sys, time
fd = os.open(sys.argv[1], os.O_RDONLY)
os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)
def read_bytes(): return int(open('/proc/self/io').read().split('read_bytes:')[1].split()[0])
def read_all():
    for mib in range(int(sys.argv[2]), int(sys.argv[3])): os.pread(fd, 1 << 20, mib << 20)
read_all()
first = read_bytes()
while True:
    print(read_bytes() - first)
    time.sleep(0.3)
    read_all()`;

/** Reads a part of a file again and again, which keeps it cached. `missedMib` is what it has had to get from the drive again. */
export async function keepReading(file, fromMib, toMib) {
  const { output, stop } = await startPython(READER, file, fromMib, toMib);
  const counts = () => output.stdout.trim().split('\n');
  return {
    stop,
    async missedMib() {
      const passes = counts().length;
      await until('two more passes', () => counts().length >= passes + 2);
      return counts().at(-1) / MIB;
    },
  };
}

export function cachedMib(file) {
  return run('fincore', '--bytes', '--noheadings', '--output=RES', file) / MIB;
}

export function evict(file) {
  run('dd', `if=${file}`, 'iflag=nocache', 'count=0', 'status=none');
}
