/** What a backup needs of the thing that it saves. `local-source.ts` and `remote/remote-source.ts` supply it. */

import type { HashName } from "../../../base/bytes/hash.js";
import type { Findings } from "../../../base/findings/findings.js";
import type { Holder } from "../../../repository/walk/held-objects.js";
import type { SavedWorkTree } from "../../../store/records/file-lists.js";
import type { DataFile } from "../../../store/records/manifest.js";
import type { Owner, PartState } from "../../../store/records/state.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import type { Chain } from "../chains/chain.js";
import type { AnnexedFile, Archive } from "../files/archive.js";
import type { SeparateFiles } from "../files/separate-files.js";
import type { SourceObjects } from "../objects/source-objects.js";
import type { Comparison } from "./comparison.js";

export interface Source {
  /** A SHA-256 of where it lies, by which a later backup knows it again. */
  origin: string;
  folderName: string;
  owner: Owner | undefined;
  /** The main repository, then its submodules. */
  parts: SourcePart[];
  /** What this try at a snapshot could not save or has left out. The state keeps those findings. */
  findings: Findings;
  /** Set if what no commit has is to be saved too. */
  uncommitted?: UncommittedSource;
  /** Set if the main part's objects have yet to be fetched. */
  remote?: RemoteHistory;
  /** Set for a repository on disk. It is called once the files are saved, and adds findings of what has gone or changed. */
  compareFiles?(watch: FileWatch, annexed: AnnexedFile[]): Promise<void>;
  /** Adds each part's config, hooks, logs and the like to the snapshot. */
  archiveFiles(archive: Archive, keepsSecrets: boolean): Promise<void>;
}

export interface FileWatch {
  comparison: Comparison;
  /** The id of the last snapshot. */
  lastId: string | undefined;
  /** For the subject of a loss, the last snapshot before it. A check fills this in where a loss can change its kind. */
  snapshotsBefore: Map<string, string>;
  formerAnnexKeys(): Promise<string[]>;
}

export interface FetchStart {
  writer: DataWriter;
  /** What there is to build on. */
  chain: Chain | undefined;
  /** Set if it must be shown how this history relates to the last snapshot's. */
  needsAll: boolean;
  /** Whether the store or the run has other repositories whose history begins at this commit. */
  hasRelatives(root: string): Promise<boolean>;
}

export interface RemoteHistory {
  /** Sets the main part's `objects`, and returns the chain without what has proved to be damaged. */
  fetch(start: FetchStart): Promise<Chain | undefined>;
  /** Told of the main part's bundles once the snapshot exists. */
  remember(bundles: DataFile[]): Promise<void>;
}

export interface UncommittedSource {
  /** Saves what must match the refs, and so comes first. It adds what is staged to the parts. */
  begin(separate: SeparateFiles, keepsSecrets: boolean): Promise<void>;
  /** Saves the work trees' files. It comes after the objects. */
  finish(separate: SeparateFiles, keepsSecrets: boolean): Promise<SavedWorkTree[]>;
}

/** One Git repository, with its refs as they were at one moment. */
export interface SourcePart {
  /** How a message names it. */
  label: string;
  hash: HashName;
  state: PartState;
  /** Objects to save though no ref may reach them. Saving may drop some, and then fills `state.held`. */
  held: Map<string, Holder>;
  /** Those of them that only an index names, and the submodule commits that one does. */
  staged: Set<string>;
  stagedGitlinks: string[];
  objects: SourceObjects;
  lfs: SourceLfs;
  /** The parts that are its submodules. They come after it. */
  submodules: SourcePart[];
}

export interface SourceLfs {
  /** The ids of the LFS files that are surely its own, whether or not history names them. */
  list(): string[];
  /** How many files to read at once, if that is not for the store to say. */
  atOnce?: number;
  /** Told beforehand of all that will be read, in order. */
  expect?(ids: string[]): Promise<void>;
  /** For a file that the store has already: what is wrong with the source's copy. It is read only if it was written `since` then. */
  examine?(id: string, since: number): Promise<"missing" | "damaged" | undefined>;
  /** Of the files that could not be saved, picks those that a clone has had no cause to fetch, and notes them. */
  findUnfetched?(ids: string[], findings: Findings): Promise<string[]>;
  /** Gives a file to `take`, perhaps more than once. If it has none, it returns why. */
  read(id: string, take: (file: LfsFile) => Promise<DataFile>): Promise<DataFile | string>;
}

export interface LfsFile {
  /** How a message names this copy. */
  label: string;
  size: number;
  blocks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
}
