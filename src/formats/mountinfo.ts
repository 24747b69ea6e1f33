export interface Mount {
  /** `major:minor`; the major is 0 where no block device is directly beneath. */
  device: string;
  /** The folder of the file system that is mounted. */
  root: string;
  mountPoint: string;
  type: string;
  source: string;
  options: string;
}

function unescapeOctal(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
}

/** Reads /proc/self/mountinfo (proc(5)). */
export function parseMountinfo(text: string): Mount[] {
  return text.split('\n').flatMap((line) => {
    const fields = line.split(' ').map(unescapeOctal);
    const separator = fields.indexOf('-', 6);
    const [, , device, root = '/', mountPoint, mountOptions] = fields;
    const [type, source, superOptions] = fields.slice(separator + 1);
    if (separator < 0 || !device || !mountPoint || !type) return [];
    const options = [...new Set(`${mountOptions},${superOptions ?? ''}`.split(','))].filter(Boolean).join(',');
    return { device, root, mountPoint, type, source: source ?? '', options };
  });
}

/** The mount points of /etc/fstab (fstab(5)). */
export function parseFstab(text: string): string[] {
  return text.split('\n').flatMap((line) => {
    const [, mountPoint] = /^\s*[^#\s]\S*\s+(\/\S*)/.exec(line) ?? [];
    return mountPoint ? unescapeOctal(mountPoint).replace(/(.)\/+$/, '$1') : [];
  });
}

export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder.endsWith('/') ? folder : `${folder}/`);
}

/** The mount that holds a real path. A later mount hides an earlier one at the same point. */
export function mountOf(mounts: readonly Mount[], path: string): Mount | undefined {
  let found: Mount | undefined;
  for (const mount of mounts) {
    if (isWithin(path, mount.mountPoint) && mount.mountPoint.length >= (found?.mountPoint.length ?? 0)) found = mount;
  }
  return found;
}

/** Leaves out folders that are bind-mounted onto themselves, as systemd's sandbox does with each writable folder. */
export function withoutSelfBinds(mounts: readonly Mount[]): Mount[] {
  const pathOf = (...parts: string[]): string => parts.join('/').split('/').filter(Boolean).join('/');
  const isShownBy = (outer: Mount, { device, root, mountPoint }: Mount): boolean =>
    outer.device === device &&
    outer.mountPoint !== mountPoint &&
    isWithin(mountPoint, outer.mountPoint) &&
    pathOf(outer.root, mountPoint.slice(outer.mountPoint.length)) === pathOf(root);
  return mounts.filter((mount) => !mounts.some((outer) => isShownBy(outer, mount)));
}
