/**
 * What a backup needs of the repository that it saves. `local/local-source.ts` and `remote/remote-source.ts` supply it.
 */

import type { HashName } from "../../../base/bytes/hash.js";
import { encodeText } from "../../../base/core/byte-text.js";
import type { Findings } from "../../../base/findings/findings.js";
import type { ForgeSettings } from "../../../format/forge/settings.js";
import type { Omission } from "../../../format/refs/omission.js";
import type { Holder } from "../../../repository/walk/held-objects.js";
import type { Verdict } from "../../../store/identity/judge.js";
import type { SavedWorkTree } from "../../../store/records/file-lists.js";
import { type DataFile, type MetadataMark, sha256 } from "../../../store/records/manifest.js";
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
  /** Set if a forge has listed the repository. */
  forge?: ForgeSettings;
  /**
   * Set for a history that gitbale itself makes of a forge's metadata. Such a history may begin anew, so it is not
   * compared with the last snapshot's. `acquire` completes the mark, and sets the refs.
   */
  metadata?: MetadataMark;
  /** The main repository, then its submodules. */
  parts: SourcePart[];
  /** Set by `--omit`. The omitted refs are not in the main repository's `state`. */
  omission?: Pick<Omission, "matches">;
  /**
   * What this attempt at a snapshot could not save or has left out. These findings are stored in the snapshot's state
   * file.
   */
  findings: Findings;
  /** Set if uncommitted work is to be saved too. */
  uncommitted?: UncommittedSource;
  /**
   * Adds the config, hooks, reflogs and similar files of the repository and its submodules to the snapshot. A server
   * gives out no such files.
   */
  archiveFiles?(archive: Archive, keepsSecrets: boolean): Promise<void>;
  /**
   * Adds findings for the files and refs that have gone or changed since the last backup. It runs after `archiveFiles`.
   */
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
  /** The objects in `held` that only an index names. */
  staged: Set<string>;
  /** The submodule commits that an index names. */
  stagedGitlinks: string[];
  /** This repository's submodules. They come after this repository in `Source.parts`. */
  submodules: SourcePart[];
  /**
   * Gets the objects that the stored bundles lack. It is called again, for the whole history, if those bundles turn out
   * to hold an unrelated history.
   */
  acquire(request: AcquireRequest): Promise<PartContents>;
}

/**
 * The value of `Part.key`, which identifies the main repository or a submodule in a manifest. It is a hash of the Git
 * folder's relative path, as a manifest is unencrypted and must not show a submodule's path.
 */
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
  /** Set if the whole history is needed, to check that the source is the repository of the last snapshot. */
  needsAll: boolean;
}

export interface PartContents {
  objects: SourceObjects;
  lfs: SourceLfs;
  /**
   * Set if reading the stored chain has revealed a damaged bundle. The value is the number of bundles before the
   * damaged bundle.
   */
  soundBundles?: number;
  /** Set if the objects build on other bundles than the plan has chosen. */
  chain?: ChainPlan;
  /**
   * Called with the repository's bundles once the snapshot exists, so that a source can cache which objects the bundles
   * hold.
   */
  remember?(bundles: DataFile[]): Promise<void>;
}

export interface AcquiredPart extends PlannedPart, Omit<PartContents, "chain"> {}

/** A source with its objects at hand, and how it relates to the last snapshot of its name. */
export interface Acquired {
  /** Set if the backup reuses no earlier bundle, and reads every file again. */
  full: boolean;
  parts: AcquiredPart[];
  verdict: Verdict;
  /** Set if this source takes over a name in the store that was last backed up from another path or URL. */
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
   * Maps the `subject` of a finding about a lost file to the last snapshot that has the file. Only `checkAnnexedFiles`
   * fills the map: an annexed file may be reported as damaged by one backup and as missing by a later one, and both
   * findings must name the same snapshot.
   */
  snapshotsBefore: Map<string, string>;
  /** The git-annex keys in the last snapshot. Empty if either snapshot is encrypted. */
  formerAnnexKeys(): Promise<string[]>;
}

export interface UncommittedSource {
  /**
   * Saves the indexes and the state of any merge or rebase. It runs before the objects are saved, as these files must
   * match the refs that were just read. It also adds the staged objects to `SourcePart.held`.
   */
  begin(separate: SeparateFiles, keepsSecrets: boolean): Promise<void>;
  /** Saves the work trees' files. It runs after the objects are saved. */
  finish(separate: SeparateFiles, keepsSecrets: boolean): Promise<SavedWorkTree[]>;
}

export interface SourceLfs {
  /** The ids of the files in the repository's own LFS folder, whether or not history names them. */
  list?(): Promise<string[]>;
  /** How many files to download at once. Unset for files on disk, where the store's own limit applies. */
  atOnce?: number;
  /**
   * Called with the ids of all files that will be read, in order, so that a server can be asked for the files in
   * batches.
   */
  expect?(ids: string[]): Promise<void>;
  /**
   * Checks the source's copy of a file that the store has already. The copy is read only if it has changed after
   * `since`.
   */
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
