/** What a backup needs of the thing that it saves. `local-source.ts` supplies it from a repository on disk. */

import type { HashName } from "../../base/bytes/hash.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import type { Holder } from "../../repository/walk/held-objects.js";
import type { SavedWorkTree } from "../../store/records/file-lists.js";
import type { Owner, PartState } from "../../store/records/state.js";
import type { SelectionMessage } from "../../transfer/dump/1-select-refs.js";
import type { Archive } from "./files/archive.js";
import type { FileReport } from "./files/report.js";
import type { SeparateFiles } from "./files/separate-files.js";

export interface Source {
  /** A SHA-256 of where it lies, by which a later backup knows it again. */
  origin: string;
  folderName: string;
  owner: Owner | undefined;
  /** The main repository, then its submodules. */
  parts: SourcePart[];
  /** What could not be read. */
  skipped: SkippedRef[];
  /** What was left out on purpose, a sentence each. */
  leftOut: string[];
  /** Set if what no commit has is to be saved too. */
  uncommitted?: UncommittedSource;
  /** Adds each part's config, hooks, logs and the like to the snapshot. */
  archiveFiles(archive: Archive, report: FileReport, keepsSecrets: boolean): Promise<void>;
}

export interface UncommittedSource {
  /** Saves what must match the refs, and so comes first. It adds what is staged to the parts. */
  begin(separate: SeparateFiles, report: FileReport, keepsSecrets: boolean): Promise<void>;
  /** Saves the work trees' files. It comes after the objects. */
  finish(separate: SeparateFiles, report: FileReport, keepsSecrets: boolean): Promise<SavedWorkTree[]>;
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

export interface SourceObjects {
  /** Those of the ids that it has. */
  present(ids: string[]): string[];
  hasAny(ids: string[]): boolean;
  /** A digest of what a shallow or partial clone lacks, or `null` for any other repository. */
  gaps(): string | null;
  /** `write` has finished with each block when it returns. */
  writeBundle(selection: SelectionMessage, write: (bytes: Buffer) => void): Promise<void>;
  /** Verifies a file that `writeBundle` filled. Only an increment may rely on objects outside it. */
  verifyBundle(path: string, isIncrement: boolean): Promise<{ objects: number; lfsIds: string[] }>;
  /** First parents of the first commit among `tips`, at doubling distances up to `farthest`, and the last one reached. */
  ancestors(tips: string[], farthest: number): Promise<string[]>;
  /** The submodule commits that the history of `tips` names. Those that `known` reach may be left out. */
  gitlinks(tips: string[], known: string[]): Promise<string[]>;
  /** Those of the ids that are commits here, and that `tips` do not reach. */
  unreached(ids: string[], tips: string[]): Promise<string[]>;
  /** Names an object that `id` needs and that is missing, if there is one. What `sound` reaches is not looked at. */
  missingBelow(id: string, sound: string[]): Promise<string | undefined>;
}

export interface SourceLfs {
  /** The ids of the LFS files that are surely its own, whether or not history names them. */
  list(): string[];
  open(
    id: string,
  ): { label: string; size: number; blocks: Iterable<Uint8Array> | AsyncIterable<Uint8Array> } | undefined;
}
