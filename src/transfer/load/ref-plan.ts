import { compareText } from "../../base/core/byte-text.js";
import { GitbaleError, listed } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import type { Findings } from "../../base/findings/findings.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import { BRANCHES, isValidRefName, TAGS } from "../../format/refs/names.js";
import { selectNames } from "../../format/refs/patterns.js";
import {
  clashAfter,
  finalName,
  type RefUpdate,
  type RefValue,
  resolveRef,
  targetOf,
} from "../../format/refs/ref-store.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import { chooseHead } from "./head.js";

export interface RefChange {
  name: string;
  old: string | null;
  new: string | null;
  /** `moved` is an update of a ref that may move anywhere without `--force`, such as `refs/pull/1/merge`. */
  kind: "created" | "forward" | "forced" | "moved" | "deleted";
}

export interface RefRules {
  refs?: readonly string[];
  force?: boolean;
  prune?: boolean;
}

export interface RefPlan {
  updates: RefUpdate[];
  changes: RefChange[];
  head: RefValue | undefined;
  /** The ref that HEAD pointed at before the load. */
  branch: string;
}

/** The state of the repository that a bundle is loaded into. `store` also includes the incoming pack. */
export interface RefTarget {
  store: ObjectStore;
  values: ReadonlyMap<string, RefValue>;
  checkedOut: ReadonlySet<string>;
  headMayMove: boolean;
  findings: Findings;
}

/** Refs that hold a person's own work. Without `--force` they may only be fast-forwarded, so that no work is lost. */
const GUARDED = /^refs\/(heads\/|notes\/|stash$)/;

/**
 * Returns the refs that a load may change: the bundle's refs that `refs` selects. With `prune`, the repository's own
 * refs that `refs` selects are included too.
 */
export function selectLoadedRefs(
  header: BundleHeader,
  current: ReadonlyMap<string, RefValue>,
  { refs = [], prune }: RefRules,
  findings: Findings,
): Set<string> {
  const names = new Set(header.refs.map(({ name }) => name));
  if (prune) for (const name of current.keys()) if (name !== "HEAD") names.add(name);
  return refs.length === 0 ? names : selectNames(refs, names, "the bundle", findings);
}

/** Plans the ref updates of a load. Throws, so that nothing is loaded, if any update is not allowed. */
export function* planRefs(header: BundleHeader, rules: RefRules, target: RefTarget): Work<RefPlan> {
  const { values, findings } = target;
  const incoming = new Map<string, string>();
  for (const { name, id } of header.refs) incoming.set(name, id);
  const takesAll = !rules.refs?.length && !rules.prune;
  const selected = takesAll ? incoming : selectLoadedRefs(header, values, rules, findings);
  const updates: RefUpdate[] = [];
  const symbolicNames: string[] = [];
  for (const name of [...selected.keys()].sort(compareText)) {
    const update = { name, old: values.get(name), new: incoming.get(name) };
    if (name === "HEAD" || update.old === update.new) continue;
    if (!isValidRefName(name))
      findings.add(
        "ref-not-updated",
        name,
        `${name} (${update.new}) belongs to a work tree, and was not made a ref`,
      );
    else if (targetOf(update.old) && update.new) symbolicNames.push(name);
    else updates.push(update);
  }
  // `after` looks up the value that a ref will have after the load. It computes each value on demand, since a real map
  // could need another half a million entries.
  const isUpdated = (name: string): boolean =>
    selected.has(name) &&
    name !== "HEAD" &&
    isValidRefName(name) &&
    !(targetOf(values.get(name)) && incoming.has(name));
  const after = { get: (name: string) => (isUpdated(name) ? incoming : values).get(name) };
  for (const name of symbolicNames) {
    if (resolveRef(after, name) === incoming.get(name)) continue;
    findings.add(
      "ref-not-updated",
      name,
      `${name} stays a symbolic ref to ${targetOf(values.get(name))}; the bundle has it at ${incoming.get(name)}`,
    );
  }
  const clash = clashAfter(updates, values);
  if (clash) {
    throw new GitbaleError(
      "REFUSED",
      `${clash[0]} and ${clash[1]} cannot both exist, so nothing was loaded. --prune deletes refs that the bundle does not list`,
    );
  }
  const changes = yield* judge(updates, rules, target);
  const head = target.headMayMove ? chooseHead(header, selected, after) : undefined;
  if (head) updates.push({ name: "HEAD", old: values.get("HEAD"), new: head });
  const headId = selected.has("HEAD") ? incoming.get("HEAD") : undefined;
  const isNamed = (id: string): boolean =>
    updates.some((update) => update.new === id) || [...values.keys()].some((name) => after.get(name) === id);
  if (headId && head !== headId && !isNamed(headId)) {
    findings.add("ref-not-updated", "HEAD", `the bundle's HEAD is at ${headId}, which no ref here names`);
  }
  return { updates, changes, head, branch: finalName(values, "HEAD") };
}

function* judge(updates: RefUpdate[], { force }: RefRules, target: RefTarget): Work<RefChange[]> {
  const history = new CommitHistory(target.store);
  const changes: RefChange[] = [];
  const refusals: string[] = [];
  for (const { name, old: oldValue, new: id } of updates) {
    const old = oldValue && resolveRef(target.values, name);
    let kind: RefChange["kind"] = id === undefined ? "deleted" : old === undefined ? "created" : "moved";
    if (old && id && name.startsWith(TAGS)) kind = "forced";
    if (old && id && GUARDED.test(name)) kind = (yield* history.isAncestor(old, id)) ? "forward" : "forced";
    if (kind === "forced")
      refusals.push(
        `${name} would move from ${old} to ${id}${name.startsWith(TAGS) ? "" : ", which is not forward"}`,
      );
    else if (old && target.checkedOut.has(name)) refusals.push(`${name} is checked out`);
    if (target.checkedOut.has(name) && name.startsWith(BRANCHES)) {
      target.findings.add(
        "needs-attention",
        name,
        `${name} is checked out, and a load does not touch the files of a work tree`,
      );
    }
    changes.push({ name, old: old ?? null, new: id ?? null, kind });
  }
  if (refusals.length > 0 && !force) {
    throw new GitbaleError(
      "REFUSED",
      `nothing was loaded, because:${listed(refusals)}\nUse --force to allow it, or name the refs to load`,
    );
  }
  return changes;
}
