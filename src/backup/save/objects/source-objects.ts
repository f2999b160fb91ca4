import type { SelectionMessage } from "../../../transfer/dump/1-select-refs.js";
import type { NewHistory } from "./new-history.js";

export interface VerifiedBundle {
  objects: number;
  prerequisites: string[];
  /** The ids that its LFS pointers name. */
  lfsIds: string[];
}

export interface SourceObjects {
  /** Those of the ids that it has. */
  present(ids: string[]): string[];
  /** Whether the history of `tips` has any of the stored `ids`, or any other commit of the chain that those are from. */
  sharesHistory(tips: string[], ids: string[]): Promise<boolean>;
  /** Whether `ancestor` is in the history of the commit `tip`. Gives nothing if that cannot be told. */
  descendsFrom(tip: string, ancestor: string): Promise<boolean | undefined>;
  /** Whether any of the ids is a tree, or a tag of one. */
  hasTree(ids: string[]): boolean;
  /** A digest of the commits at which a shallow or partial clone ends, if any. It is `null` for any other repository. */
  boundary(): string | null;
  /** A digest of the objects that the ids need and that are not here. */
  digestOfAbsent(ids: string[]): Promise<string>;
  /** How its bundles may be shared. With "whole" it can write only one, which others may then use. */
  sharing(): "none" | "whole" | "any";
  /** `write` has finished with each block when it returns. */
  writeBundle(selection: SelectionMessage, write: (bytes: Buffer) => void): Promise<void>;
  /** Verifies a file that `writeBundle` filled. Only an increment may rely on objects outside it. */
  verifyBundle(path: string, isIncrement: boolean): Promise<VerifiedBundle>;
  /** First parents of the first commit among `tips`, at doubling distances up to `farthest`, and the last one reached. */
  ancestors(tips: string[], farthest: number): Promise<string[]>;
  /** The submodule commits that the history of `tips` names. Those that `known` reach may be left out. */
  gitlinks(tips: string[], known: string[]): Promise<string[]>;
  /** Those of the ids that are commits here, and that `tips` do not reach. */
  unreached(ids: string[], tips: string[]): Promise<string[]>;
  /** The ids, but for most commits among them that `tips` reach. */
  withoutReached(ids: string[], tips: string[]): Promise<string[]>;
  newHistory(wanted: string[], known: string[]): Promise<NewHistory>;
  /** Names an object that `ids` need and that is missing, if there is one. What `sound` reaches is not looked at. */
  missingBelow(ids: string[], sound: string[]): Promise<string | undefined>;
}
