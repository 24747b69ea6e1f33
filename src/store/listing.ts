import { deflateSync, inflateSync } from 'node:zlib';
import type { Catalog } from '../probe/survey/catalog.js';
import { type Note, noteNamed } from './note.js';

/** A folder's catalog with its list of files compressed, since that list is needed only about once an hour. */
export interface Listing extends Omit<Catalog, 'files'> {
  /** JSON, deflated, in base64. */
  packedFiles: string;
  dir: string;
  drive: string;
  listedAtMs: number;
  /** False while the first listing is still under way and this covers only part of the folder. */
  isComplete: boolean;
  /** What the file system had in use at the time, without ssdwatch's own files, and its size. */
  usedBytes: number;
  capacityBytes: number;
}

export function listingNote(watchedDir: string): Note<Listing> {
  return noteNamed(`catalog of ${watchedDir}`);
}

export function packFiles(files: Catalog['files']): string {
  return deflateSync(JSON.stringify(files)).toString('base64');
}

export function catalogOf(listing: Listing): Catalog {
  return { ...listing, files: JSON.parse(inflateSync(Buffer.from(listing.packedFiles, 'base64')).toString()) };
}
