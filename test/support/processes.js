import { readFileSync } from 'node:fs';

function proc(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

/** Process ids, oldest first. */
export function childrenOf(pid) {
  return proc(pid, `task/${pid}/children`).split(' ').filter(Boolean).map(Number);
}

/** A daemon's writer and the page's query process. Its other children come and go too quickly to be asked. */
export function helpersOf(pid) {
  return childrenOf(pid).filter((child) => /(writer|queries)-entry/.test(proc(child, 'cmdline')));
}

/** A process whose last thread is a zombie has closed its files, whether or not anyone reaps it. */
export function hasEnded(pid) {
  const status = proc(pid, 'status');
  return status === '' || (/^State:\s+Z/m.test(status) && /^Threads:\s+1$/m.test(status));
}
