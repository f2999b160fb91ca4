import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { GitbaleError } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import type { Findings } from "../../base/findings/findings.js";
import type { FileSystem } from "../../base/fs/file-system.js";
import { findNameClash } from "./names.js";

/** A hex id, or `ref: <name>` for a symbolic ref. */
export type RefValue = string;

const SYMBOLIC = "ref: ";

export function symbolic(target: string): RefValue {
  return SYMBOLIC + target;
}

export function targetOf(value: RefValue | undefined): string | undefined {
  return value?.startsWith(SYMBOLIC) ? value.slice(SYMBOLIC.length) : undefined;
}

export interface SkippedRef {
  name: string;
  reason: string;
}

export interface BrokenRef extends SkippedRef {
  /** `corrupt` is a name or content that Git refuses. An obstacle such as a missing permission has no cause. */
  cause?: "corrupt" | "dangling-link";
}

export interface RefSnapshot {
  /** Every ref by name, `HEAD` included. */
  values: Map<string, RefValue>;
  /** What lies among the refs and cannot be read as one. */
  broken: BrokenRef[];
  /** The names of those that Git passes over, such as a link that leads nowhere. They hold no objects. */
  passedOver: Set<string>;
  /** Refs outside `refs/`, such as ORIG_HEAD. The files back end gives only those that a symbolic ref points at. */
  rootRefs: Map<string, RefValue>;
}

export function emptySnapshot(): RefSnapshot {
  return { values: new Map(), broken: [], passedOver: new Set(), rootRefs: new Map() };
}

/** Moves out the refs that Git does not list. */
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

export function resolveRef(
  values: Pick<ReadonlyMap<string, RefValue>, "get">,
  name: string,
): string | undefined {
  let value = values.get(name);
  if (targetOf(value) !== undefined) value = values.get(finalName(values, name));
  return targetOf(value) === undefined ? value : undefined;
}

/** `undefined` stands for a ref that does not exist. */
export interface RefUpdate {
  name: string;
  old: RefValue | undefined;
  new: RefValue | undefined;
}

export interface RefTransaction {
  updates: RefUpdate[];
  /** Moves that change no ref of their own, as HEAD's when its branch moves. */
  logOnly?: RefUpdate[];
  /** The object at the end of a chain of tags, if `id` is a tag. */
  peel(id: string): string | undefined;
  /** Whether a ref that has no log gets one. */
  startsLog(name: string): boolean;
  message: string;
  findings: Findings;
  /** Set for a repository that we have just made: nobody else knows its refs, so they need no locks of their own. */
  unshared?: boolean;
}

/** Holds its locks until `release`, which must be called in any case. */
export interface PreparedTransaction {
  commit(): void;
  release(): void;
}

export interface RefStore {
  read(): RefSnapshot;
  /** False only if there is no such ref. With many refs, this may be far quicker than `read`. */
  mayHave(name: string): boolean;
  /** The logs by ref name, in the form that Git's files have. */
  readLogs(wanted: (name: string) => boolean): Map<string, Buffer>;
  /** Takes Git's locks and checks the old values. No ref changes before `commit`. */
  prepare(transaction: RefTransaction): Work<PreparedTransaction>;
}

/** Where refs are stored. That is the Git folder, unless the reference backend names another. */
export interface RefLocation {
  fs: FileSystem;
  hash: HashAlgorithm;
  /** Holds `HEAD` and the other refs of this work tree alone. */
  gitDir: string;
  commonDir: string;
}

/**
 * Checks, under the locks, that each ref still has its old value, and that no new name clashes, as `a` with `a/b`.
 */
export function checkOutcome(updates: RefUpdate[], current: ReadonlyMap<string, RefValue>): void {
  const moved = updates.find(({ name, old }) => current.get(name) !== old);
  if (moved)
    throw new GitbaleError("CHANGED", `${moved.name} was changed by someone else meanwhile; try again`);
  const clash = clashAfter(updates, current);
  if (clash) throw new GitbaleError("CHANGED", `${clash[0]} and ${clash[1]} cannot both exist; try again`);
}

/** Two names that the updates would leave one below the other. */
export function clashAfter(
  updates: RefUpdate[],
  current: ReadonlyMap<string, RefValue>,
): [string, string] | undefined {
  const deleted = new Set(updates.filter((update) => update.new === undefined).map(({ name }) => name));
  const names = [...current.keys()].filter((name) => !deleted.has(name));
  for (const { name, new: value } of updates) if (value !== undefined && !current.has(name)) names.push(name);
  return findNameClash(names, (name) => !current.has(name));
}

/** The moves that a transaction writes to logs that exist or that it starts. */
export function loggedMoves({ updates, logOnly = [] }: RefTransaction): (RefUpdate & { new: string })[] {
  return [...updates, ...logOnly].filter(
    (update): update is RefUpdate & { new: string } =>
      update.new !== undefined && !targetOf(update.new) && !targetOf(update.old),
  );
}

/** The identity in the log entries that we write. */
export const LOG_IDENTITY = { name: "gitbale", email: "gitbale@localhost" };
