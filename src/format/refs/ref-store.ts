import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { GitbaleError } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import type { Findings } from "../../base/findings/findings.js";
import type { FileSystem } from "../../base/fs/file-system.js";
import { findNameClash } from "./names.js";

/** A hex id, or `ref: <name>` for a symbolic ref. */
export type RefValue = string;

const SYMBOLIC = "ref: ";

/** Returns the value of a symbolic ref that points at `target`. */
export function symbolic(target: string): RefValue {
  return SYMBOLIC + target;
}

/** Returns the name that a symbolic ref's value points at, or undefined for any other value. */
export function targetOf(value: RefValue | undefined): string | undefined {
  return value?.startsWith(SYMBOLIC) ? value.slice(SYMBOLIC.length) : undefined;
}

export interface SkippedRef {
  name: string;
  reason: string;
}

export interface BrokenRef extends SkippedRef {
  /**
   * `corrupt` means that Git refuses the ref's name or content. Undefined for an obstacle such as a missing permission.
   */
  cause?: "corrupt" | "dangling-link";
}

/** All of a repository's refs, as read at one moment. */
export interface RefSnapshot {
  /** Every ref by name, `HEAD` included. */
  values: Map<string, RefValue>;
  /** The refs that could not be read, each with the reason. */
  broken: BrokenRef[];
  /** The names of the broken refs that Git ignores, such as a dangling symlink. Such refs keep no objects alive. */
  passedOver: Set<string>;
  /**
   * Refs outside `refs/`, such as ORIG_HEAD. With the files back end, such a ref is listed only if a symbolic ref
   * points at it.
   */
  rootRefs: Map<string, RefValue>;
}

export function emptySnapshot(): RefSnapshot {
  return { values: new Map(), broken: [], passedOver: new Set(), rootRefs: new Map() };
}

/** Removes the refs outside `refs/`, other than `HEAD`, from `values`, and returns them. */
export function takeRootRefs(values: Map<string, RefValue>): Map<string, RefValue> {
  const rootRefs = new Map<string, RefValue>();
  for (const name of values.keys()) {
    if (name === "HEAD" || name.startsWith("refs/")) continue;
    rootRefs.set(name, values.get(name) as RefValue);
    values.delete(name);
  }
  return rootRefs;
}

/** Follows symbolic refs to the name at the end, which may not exist. */
export function finalName(values: Pick<ReadonlyMap<string, RefValue>, "get">, name: string): string {
  let current = name;
  for (let depth = 0; depth < 5; depth++) current = targetOf(values.get(current)) ?? current;
  return current;
}

/** Returns the id that a ref leads to through any symbolic refs, or undefined if it leads to none. */
export function resolveRef(
  values: Pick<ReadonlyMap<string, RefValue>, "get">,
  name: string,
): string | undefined {
  let value = values.get(name);
  if (targetOf(value) !== undefined) value = values.get(finalName(values, name));
  return targetOf(value) === undefined ? value : undefined;
}

/** A change to one ref. `old` is undefined if the ref is being created, and `new` if it is being deleted. */
export interface RefUpdate {
  name: string;
  old: RefValue | undefined;
  new: RefValue | undefined;
}

export interface RefTransaction {
  updates: RefUpdate[];
  /** Moves that are only written to a reflog, such as HEAD's move when its branch is updated. */
  logOnly?: RefUpdate[];
  /** The object at the end of a chain of tags, if `id` is a tag. */
  peel(id: string): string | undefined;
  /** Whether to create a reflog for a ref that has none yet. */
  startsLog(name: string): boolean;
  message: string;
  findings: Findings;
  /** True for a repository that gitbale has just made. No other process uses it, so its refs need no separate locks. */
  unshared?: boolean;
}

/** A transaction that is ready to commit. It holds its locks until `release`, which the caller must always call. */
export interface PreparedTransaction {
  commit(): void;
  release(): void;
}

export interface RefStore {
  read(): RefSnapshot;
  /** Returns false only if the ref certainly does not exist. With many refs, this can be much faster than `read`. */
  mayHave(name: string): boolean;
  /** Returns the reflogs by ref name, as the text of Git's reflog files, whatever format they are stored in. */
  readLogs(wanted: (name: string) => boolean): Map<string, Buffer>;
  /** Takes Git's locks and checks the old values. No ref changes before `commit`. */
  prepare(transaction: RefTransaction): Work<PreparedTransaction>;
}

/** The folders in which refs are stored. They are the Git folders, unless the ref storage setting names others. */
export interface RefLocation {
  fs: FileSystem;
  hash: HashAlgorithm;
  /** The folder with this work tree's own refs, such as `HEAD`. `commonDir` has the refs that work trees share. */
  gitDir: string;
  commonDir: string;
}

/** Throws unless each ref still has its old value and no new name clashes with another, as `a` does with `a/b`. */
export function checkOutcome(updates: RefUpdate[], current: ReadonlyMap<string, RefValue>): void {
  const moved = updates.find(({ name, old }) => current.get(name) !== old);
  if (moved)
    throw new GitbaleError("CHANGED", `${moved.name} was changed by someone else meanwhile; try again`);
  const clash = clashAfter(updates, current);
  if (clash) throw new GitbaleError("CHANGED", `${clash[0]} and ${clash[1]} cannot both exist; try again`);
}

/** Returns two ref names that would clash after the updates, such as `a` and `a/b`, if there are any. */
export function clashAfter(
  updates: RefUpdate[],
  current: ReadonlyMap<string, RefValue>,
): [string, string] | undefined {
  const deleted = new Set(updates.filter((update) => update.new === undefined).map(({ name }) => name));
  const names = [...current.keys()].filter((name) => !deleted.has(name));
  for (const { name, new: value } of updates) if (value !== undefined && !current.has(name)) names.push(name);
  return findNameClash(names, (name) => !current.has(name));
}

/**
 * Returns the ref updates of a transaction that can go into a reflog: all except deletions and changes of symbolic
 * refs.
 */
export function loggedMoves({ updates, logOnly = [] }: RefTransaction): (RefUpdate & { new: string })[] {
  return [...updates, ...logOnly].filter(
    (update): update is RefUpdate & { new: string } =>
      update.new !== undefined && !targetOf(update.new) && !targetOf(update.old),
  );
}

/** The name and address in the reflog entries that gitbale writes. */
export const LOG_IDENTITY = { name: "gitbale", email: "gitbale@localhost" };
