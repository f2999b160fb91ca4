/** All that differs between the formats of a store. gitbale reads and writes each of them. */

export interface Format {
  /** The format's number, which the store's marker and each manifest state. */
  version: number;
  /** Bundles and LFS files lie below `shared/`, where any repository may use them and `forget` must sweep them. */
  sharesFiles: boolean;
  /** Each bundle has a description, and a long chain merges its newest bundles. Otherwise a long chain begins again. */
  mergesChains: boolean;
  /** Lists and the archive of the Git folder's files are gzipped. */
  compresses: boolean;
  /** Long lists of refs and the reflogs are stored in pieces, and the state leaves out what other files tell. */
  splitsLists: boolean;
  /** Every release that reads the format restores annexed files and uncommitted work. */
  hasSeparateFiles: boolean;
}

const FORMAT_1: Format = {
  version: 1,
  sharesFiles: false,
  mergesChains: false,
  compresses: false,
  splitsLists: false,
  hasSeparateFiles: false,
};

const FORMAT_2: Format = {
  version: 2,
  sharesFiles: true,
  mergesChains: true,
  compresses: true,
  splitsLists: true,
  hasSeparateFiles: true,
};

/** The format of a new store. */
export const NEWEST_FORMAT: Format = FORMAT_2;

/** An archive of one snapshot has nothing to share, and every release reads format 1. */
export const ARCHIVE_FORMAT: Format = FORMAT_1;

/** `version` comes from a marker or a manifest, whose readers have refused any unknown one. */
export function formatNumbered(version: number): Format {
  return version < FORMAT_2.version ? FORMAT_1 : FORMAT_2;
}
