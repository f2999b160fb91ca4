/** What a backup needs of the repository that it saves. `local/local-source.ts` and `remote/remote-source.ts` supply it. */

import type { HashName } from "../../../base/bytes/hash.js";
import { encodeText } from "../../../base/core/byte-text.js";
import type { Findings } from "../../../base/findings/findings.js";
import type { Holder } from "../../../repository/walk/held-objects.js";
import type { Verdict } from "../../../store/identity/judge.js";
import type { SavedWorkTree } from "../../../store/records/file-lists.js";
import { type DataFile, sha256 } from "../../../store/records/manifest.js";
import type { Owner, PartState } from "../../../store/records/state.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import type { ChainPlan, SharingPlan } from "../chains/chain.js";
import type { AnnexedFile, Archive } from "../files/archive.js";
import type { SeparateFiles } from "../files/separate-files.js";
import type { SourceObjects } from "../objects/source-objects.js";
import type { Comparison } from "./comparison.js";

export interface Source {
  /** A SHA-256 of the repository's path, URL or id on a forge. A later backup recognises the repository by it. */
  origin: string;
  folderName: string;
  owner: Owner | undefined;
  /** The main repository, then its submodules. */
  parts: SourcePart[];
  /** What this try at a snapshot could not save or has left out. The snapshot's state keeps these findings. */
  findings: Findings;
  /** Set if uncommitted work is to be saved too. */
  uncommitted?: UncommittedSource;
  /** Adds each part's config, hooks, logs and the like to the snapshot. A server gives out no such files. */
  archiveFiles?(archive: Archive, keepsSecrets: boolean): Promise<void>;
  /** Adds findings for the files and refs that have gone or changed since the last backup. It runs after `archiveFiles`. */
  compareFiles?(watch: FileWatch, annexed: AnnexedFile[]): Promise<void>;
}

/** One Git repository, the main one or a submodule, with its refs as they were at one moment. */
export interface SourcePart {
  /** The repository's path or URL, for messages. */
  label: string;
  hash: HashName;
  state: PartState;
  /** Objects to save though no ref may reach them, such as stashes. `saveObjects` drops those that cannot be saved. */
  held: Map<string, Holder>;
  /** The held objects that only an index names. */
  staged: Set<string>;
  /** The submodule commits that an index names. */
  stagedGitlinks: string[];
  /** The parts that are this part's submodules. They come after it in `Source.parts`. */
  submodules: SourcePart[];
  /** Gets the objects that the chain lacks. It is called again if the chain turns out to hold another history. */
  acquire(request: AcquireRequest): Promise<PartContents>;
}

/** The key by which a manifest knows a part. It is a hash, as a manifest must show no submodule's path. */
export function keyOf({ state }: SourcePart): string {
  return sha256(encodeText(state.path));
}

export interface PlannedPart {
  part: SourcePart;
  chain: ChainPlan;
  sharing: SharingPlan;
}

export interface AcquireRequest extends Omit<PlannedPart, "part"> {
  writer: DataWriter;
  /** Set if the whole history is needed, to show how it relates to the last snapshot's. */
  needsAll: boolean;
}

export interface PartContents {
  objects: SourceObjects;
  lfs: SourceLfs;
  /** Set if a bundle of the chain was read and is damaged: the number of bundles before that bundle. */
  soundBundles?: number;
  /**
   * Called with the part's bundles once the snapshot exists, so that a source can cache which objects the bundles
   * hold.
   */
  remember?(bundles: DataFile[]): Promise<void>;
}

export interface AcquiredPart extends PlannedPart, PartContents {}

/** A source with its objects at hand, and how it relates to the last snapshot of its name. */
export interface Acquired {
  /** Set if the backup builds on nothing, and reads every file again. */
  full: boolean;
  parts: AcquiredPart[];
  verdict: Verdict;
  /** Set if the run has found that this source takes over a name that was last saved from another place. */
  replaces: boolean;
  /** Set if the source shares history with the last snapshot, but may be a fork that has taken over the name. */
  mayBeAnother: boolean;
}

/** What `Source.compareFiles` is told of the last backup. */
export interface FileWatch {
  comparison: Comparison;
  /** The id of the last snapshot. */
  lastId: string | undefined;
  /**
   * Maps the subject of a loss to the last snapshot that has the lost thing. The check of annexed files fills the
   * map, as a file's loss may be reported first as damage and later as absence.
   */
  snapshotsBefore: Map<string, string>;
  /** The git-annex keys in the last snapshot. Empty if either snapshot is encrypted. */
  formerAnnexKeys(): Promise<string[]>;
}

export interface UncommittedSource {
  /** Saves the indexes and any operation under way, which must match the refs. It adds the staged objects to the parts. */
  begin(separate: SeparateFiles, keepsSecrets: boolean): Promise<void>;
  /** Saves the work trees' files. It runs after the objects are saved. */
  finish(separate: SeparateFiles, keepsSecrets: boolean): Promise<SavedWorkTree[]>;
}

export interface SourceLfs {
  /** The ids of the files in the repository's own LFS folder, whether or not history names them. */
  list?(): string[];
  /** How many files to download at once. For files on disk, the store decides. */
  atOnce?: number;
  /**
   * Called with the ids of all files that will be read, in order, so that a server can be asked for the files in
   * batches.
   */
  expect?(ids: string[]): Promise<void>;
  /** Checks the source's copy of a file that the store has already. The copy is read only if it has changed after `since`. */
  examine?(id: string, since: number): Promise<"missing" | "damaged" | undefined>;
  /**
   * Of the LFS files that could not be saved, returns the ids that the clone never needed to download, and adds a
   * note about them.
   */
  findUnfetched?(ids: string[], findings: Findings): Promise<string[]>;
  /** Gives a file to `take`, perhaps more than once. If the source lacks the file, it returns the reason as text. */
  read(id: string, take: (file: LfsFile) => Promise<DataFile>): Promise<DataFile | string>;
}

export interface LfsFile {
  /** How a message names this copy. */
  label: string;
  size: number;
  blocks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
}
