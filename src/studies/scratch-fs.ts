import { type FileHandle, realpath } from 'node:fs/promises';
import { startJanitor } from '../host/janitor.js';
import { openNameless } from '../host/nameless-file.js';
import { runProcess } from '../host/process.js';
import { causeOf, InputError } from '../model/errors.js';
import { MIB } from '../model/units.js';
import { assertRoom } from '../probe/test-files.js';
import type { Random } from '../stats/random.js';

export type FileSystemType = 'ext4' | 'xfs' | 'btrfs';

/** Mounts the file system for as long as `work` takes. `work` must close all that it opens there. */
type WithMount = <T>(work: (root: string) => Promise<T>) => Promise<T>;

/** The free space that an image needs on the host. It is sparse, and little but its metadata is ever written. */
const IMAGE_ROOM_BYTES = 256 * MIB;
const IMAGE = '/proc/self/fd/3';
/** A new mount namespace holds a copy of every mount. Slave propagation releases a copy when the host unmounts it. */
const IN_OWN_NAMESPACE = ['unshare', '--mount', '--propagation', 'slave'];

/** How an image is made and mounted. `roomBytes` is the most that is written to it. */
export interface Format {
  type: FileSystemType;
  bytes: number;
  roomBytes: number;
  mkfs: string[];
  mount: string;
}

/**
 * Makes a UUID for ext4's `hash_seed`. ext4 places folders by this seed, which would otherwise differ from run to run
 * (Cao et al.).
 */
export function hashSeedOf(random: Random): string {
  return 'xxxxxxxx-xxxx-4xxx-8xxx-xxxxxxxxxxxx'.replace(/x/g, () => Math.floor(16 * random()).toString(16));
}

/** A format that is quick to create, and does no initialization in the background once mounted. */
export function quietFormat(type: FileSystemType, bytes: number, random: Random): Format {
  const common = { type, bytes, roomBytes: IMAGE_ROOM_BYTES };
  if (type !== 'ext4') return { ...common, mkfs: ['-q', '-K'], mount: 'defaults' };
  const extended = `nodiscard,lazy_itable_init=1,lazy_journal_init=1,hash_seed=${hashSeedOf(random)}`;
  return { ...common, mkfs: ['-q', '-F', '-b', '4096', '-m', '0', '-E', extended], mount: 'noinit_itable' };
}

/** The mount is in a namespace that no other program sees, and its loop device goes with it. */
async function whileMounted<T>(
  image: FileHandle,
  { type, mount }: Format,
  dir: string,
  work: (root: string) => Promise<T>,
): Promise<T> {
  const commands = { setUp: `mount --no-canonicalize -t "$2" -o "$3" ${IMAGE} "$1"`, clearUp: 'umount "$1"' };
  const options = `loop,${mount}`;
  const janitor = await startJanitor(commands, [dir, type, options], { prefix: IN_OWN_NAMESPACE, fd: image.fd });
  try {
    return await work(`/proc/${janitor.pid}/root${dir}`);
  } finally {
    await janitor.finish();
  }
}

/** A new file system in an image that has no name, so that nothing is left of it however this process ends. */
export async function withScratchFs<T>(format: Format, work: (withMount: WithMount) => Promise<T>): Promise<T> {
  if (process.geteuid?.() !== 0) throw new Error('this study mounts a file system of its own, which needs root');
  const place = process.env.TMPDIR || '/var/tmp';
  const dir = await realpath(`${place}/`).catch((error: unknown) => {
    throw new InputError(`cannot make an image in ${place}: ${causeOf(error)}; set TMPDIR to another folder`);
  });
  await assertRoom(dir, format.roomBytes, `an image in ${dir} needs`, 'set TMPDIR to another folder');
  const image = await openNameless(dir);
  try {
    await image.truncate(format.bytes);
    const { failure } = await runProcess(`mkfs.${format.type}`, [...format.mkfs, IMAGE], { fd: image.fd });
    if (failure) throw new Error(failure);
    return await work((use) => whileMounted(image, format, dir, use));
  } finally {
    await image.close();
  }
}
