/** All that differs between the formats of a store. gitbale reads and writes each of them. */

export interface Format {
  /** The format's number, as stated in the store's `gitbale.json` and in each manifest. */
  version: number;
  /**
   * Bundles and LFS files lie below `shared/`, where any repository may use them. `forget` must read all snapshots
   * before it deletes such a file.
   */
  sharesFiles: boolean;
  /**
   * If true, each bundle has a description file, and a long chain of bundles is shortened by merging its newest
   * bundles. If false, a long chain is replaced by a new full bundle.
   */
  mergesChains: boolean;
  /** A snapshot's JSON lists, and its tar archive of the Git folder's files, are gzipped. */
  compresses: boolean;
  /**
   * Long lists of refs and the reflogs are stored in pieces. A snapshot's `State` also leaves out what can be derived
   * from the snapshot's other files.
   */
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

/**
 * The format of a tar archive. Every release reads format 1, and an archive would gain nothing from shared files, as it
 * holds only one snapshot.
 */
export const ARCHIVE_FORMAT: Format = FORMAT_1;

/**
 * The format with this number. An unknown number needs no check here, since it is refused when `gitbale.json` or a
 * manifest is parsed.
 */
export function formatNumbered(version: number): Format {
  return version < FORMAT_2.version ? FORMAT_1 : FORMAT_2;
}
