export interface Lease {
  /** The major and minor number of the file system's device. */
  major: number;
  minor: number;
  inode: number;
  /** Only a writer breaks a read lease. Any open breaks the others. */
  allowsReaders: boolean;
}

/** Reads the leases and NFS delegations in /proc/locks (proc_locks(5)). */
export function parseLeases(text: string): Lease[] {
  const rows = text.matchAll(/^\d+: +(?:LEASE|DELEG) +(\w+) +(\w+) +-?\d+ +([\da-f]+):([\da-f]+):(\d+) /gm);
  return [...rows].map(([, state, type, major = '', minor = '', inode]) => ({
    major: Number.parseInt(major, 16),
    minor: Number.parseInt(minor, 16),
    inode: Number(inode),
    // A lease that is being broken shows the type that it is going to have.
    allowsReaders: state === 'ACTIVE' && type === 'READ',
  }));
}
