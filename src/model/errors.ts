/** Bad arguments, settings or input: the user can put it right, and the exit status is 2. */
export class InputError extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Node 20 has no name for EDQUOT, and gives this code instead. */
const UNNAMED_EDQUOT = 'Unknown system error -122';

/** The `ENOENT` of a system error, or the `SQLITE_FULL` of a database error. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  if (code === UNNAMED_EDQUOT) return 'EDQUOT';
  return typeof code === 'string' ? code : undefined;
}

const PLAIN_CAUSES: Record<string, string> = {
  ENOENT: 'no such file or folder',
  ENOTDIR: 'not a folder',
  EISDIR: 'is a folder, not a file',
  EACCES: 'permission denied',
  EPERM: 'operation not permitted',
  ELOOP: 'is a symbolic link',
  ENOSPC: 'no space left',
  EDQUOT: 'the quota is used up',
  EROFS: 'the file system is read-only',
};

/** Why a system call failed, without the call and path that Node adds. */
export function causeOf(error: unknown): string {
  return PLAIN_CAUSES[codeOf(error) ?? ''] ?? messageOf(error);
}
