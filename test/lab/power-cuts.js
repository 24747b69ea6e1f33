import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { refresh } from '../../dist/refresh/refresh.js';
import { randomFrom } from '../simulator/random.js';
import { MIB, run } from './lab.js';

const BLOCK_BYTES = 4096;
const FILE_MIB = 12;
const METHODS = ['fdatasync', 'dsync', 'msync'];
const LIMITS = { ms: Number.POSITIVE_INFINITY, bytes: Number.POSITIVE_INFINITY, bytesPerS: 2 ** 32 };

/** As `refresh --all` at full speed, in this process, with a state folder of its own. It gives the result for each file. */
export async function refreshHere(paths, { bytesPerS = LIMITS.bytesPerS, ...options } = {}) {
  const [stateDir, files] = [mkdtempSync('/dev/shm/ssdwatch-'), []];
  const usual = { all: true, dryRun: false, limits: { ...LIMITS, bytesPerS }, stateDir, listings: [] };
  const watcher = { signal: new AbortController().signal, onProgress: () => {} };
  try {
    await refresh(paths, { ...usual, announce: () => {}, onFile: (file) => files.push(file), ...options }, watcher);
  } finally {
    rmSync(stateDir, { recursive: true });
  }
  return files;
}

export function buildPowerCut(dir) {
  run('cc', '-O2', '-static', '-o', `${dir}/power-cut`, fileURLToPath(new URL('power-cut.c', import.meta.url)));
  return `${dir}/power-cut`;
}

/** With more extents than an ext4 inode holds, an exchange changes nothing in the inode that an fsync would commit. */
export function writeFileWithHoles(file) {
  const content = Buffer.alloc(FILE_MIB * MIB, 'O');
  writeFileSync(file, content);
  const holes = [1, 3, 5, 7, 9, 11].map((mib) => mib * MIB);
  for (const offset of holes) content.fill(0, offset, offset + BLOCK_BYTES);
  run('xfs_io', '-f', '-c', 'fsync', ...holes.flatMap((offset) => ['-c', `fpunch ${offset} ${BLOCK_BYTES}`]), file);
  // After a mount that has freed an orphan, Linux 6.1 loses fast commits until there has been a full one, with or without refresh.
  run('sync', '--file-system', file);
  return content;
}

/** Resolves once the program is waiting. Its `written` resolves after the cut, to the blocks that were acknowledged. */
export async function startPowerCut(program, ...args) {
  const child = spawn(program, args.map(String), { stdio: ['ignore', 'pipe', 'inherit'] });
  let output = '';
  child.stdout.on('data', (text) => {
    output += text;
  });
  const written = once(child, 'close').then(([status]) => {
    if (status !== 0) throw new Error(`power-cut exited with ${status}`);
    return output.match(/^\d+/gm).map(Number);
  });
  await Promise.race([once(child.stdout, 'data'), written]);
  return { written };
}

/** The blocks of the file that hold neither what they did nor what was written to them. */
export function wrongBlocks(file, content, written) {
  for (const block of written) content.fill('N', block * BLOCK_BYTES, (block + 1) * BLOCK_BYTES);
  const found = readFileSync(file);
  const blockOf = (bytes, block) => bytes.subarray(block * BLOCK_BYTES, (block + 1) * BLOCK_BYTES);
  return [...Array(content.length / BLOCK_BYTES).keys()].filter(
    (block) => !blockOf(found, block).equals(blockOf(content, block)),
  );
}

/**
 * Refreshes a file again and again beside a writer that ends in a power cut: in two rounds of three as soon as one of its
 * blocks has moved, and in the third at a random time before, during or after the move. It all runs in this process,
 * since starting Node is slow under emulation.
 */
export async function cutPowerDuringRefresh({ dir, remount, program, cuts }) {
  const [file, random] = [`${dir}/table`, randomFrom(1)];
  const refreshFile = () => refreshHere([file]);
  writeFileWithHoles(file);
  await refreshFile();
  const startMs = performance.now();
  const [{ action, reason }] = await refreshFile();
  const refreshMs = performance.now() - startMs;
  if (action !== 'refreshed') throw new Error(reason);

  const result = { cuts: 0, writes: 0, lost: [] };
  for (; result.cuts < cuts; result.cuts++) {
    const content = writeFileWithHoles(file);
    const method = METHODS[result.cuts % METHODS.length];
    const delayMs = random.between(0, 3) < 2 ? -1 : Math.round(random.between(0, 1.5 * refreshMs));
    const cut = await startPowerCut(program, file, method, result.cuts + 1, delayMs);
    const [written] = await Promise.all([cut.written, refreshFile().catch(() => {})]);
    remount();
    result.writes += written.length;
    for (const block of wrongBlocks(file, content, written)) result.lost.push({ cut: result.cuts, method, block });
  }
  return result;
}
