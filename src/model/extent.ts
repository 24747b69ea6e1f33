/** A run of a file's bytes that lie together on the device. */
export interface Extent {
  logicalBytes: number;
  physicalBytes: number;
  lengthBytes: number;
}

/** A range of a volume, and where it lies on the disk. */
export interface Segment {
  volumeBytes: number;
  diskBytes: number;
  lengthBytes: number;
}

/** Clips extents to the file's size, and joins contiguous ones, since the drive sees no extent boundary there. */
export function normalizeExtents(extents: readonly Extent[], sizeBytes: number): Extent[] {
  const joined: Extent[] = [];
  for (const extent of extents.toSorted((a, b) => a.logicalBytes - b.logicalBytes)) {
    const lengthBytes = Math.min(extent.lengthBytes, sizeBytes - extent.logicalBytes);
    if (lengthBytes <= 0) continue;
    const last = joined.at(-1);
    if (
      last &&
      last.logicalBytes + last.lengthBytes === extent.logicalBytes &&
      last.physicalBytes + last.lengthBytes === extent.physicalBytes
    ) {
      last.lengthBytes += lengthBytes;
    } else {
      joined.push({ ...extent, lengthBytes });
    }
  }
  return joined;
}

/** Moves extents from a volume's addresses to its disk's, splitting any that cross a segment's end. */
export function placeOnDisk(extents: readonly Extent[], segments: readonly Segment[]): Extent[] {
  return extents.flatMap((extent) =>
    segments.flatMap((segment) => {
      const from = Math.max(extent.physicalBytes, segment.volumeBytes);
      const to = Math.min(extent.physicalBytes + extent.lengthBytes, segment.volumeBytes + segment.lengthBytes);
      if (from >= to) return [];
      return {
        logicalBytes: extent.logicalBytes + from - extent.physicalBytes,
        physicalBytes: segment.diskBytes + from - segment.volumeBytes,
        lengthBytes: to - from,
      };
    }),
  );
}

/** Returns a function that finds the extent holding an address, by binary search. */
export function extentFinder(
  extents: readonly Extent[],
  axis: 'logicalBytes' | 'physicalBytes',
): (addressBytes: number) => Extent | undefined {
  const sorted = extents.toSorted((a, b) => a[axis] - b[axis]);
  return (addressBytes) => {
    let low = 0;
    let high = sorted.length - 1;
    while (low <= high) {
      const middle = (low + high) >> 1;
      const extent = sorted[middle] as Extent;
      if (addressBytes < extent[axis]) high = middle - 1;
      else if (addressBytes >= extent[axis] + extent.lengthBytes) low = middle + 1;
      else return extent;
    }
    return undefined;
  };
}
