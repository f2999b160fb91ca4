/**
 * Leaves out of a snapshot the refs and `held` objects, such as stashes and reflog entries, that lead to missing
 * objects. Reports each omission that is a loss, such as a ref or a stash.
 */
import { posix } from "node:path";
import type { Findings } from "../../../base/findings/findings.js";
import type { BundleRef } from "../../../format/bundle/header.js";
import { finalName, resolveRef } from "../../../format/refs/ref-store.js";
import { refValues } from "../../../store/records/state.js";
import { inHeaderOrder } from "../../../transfer/dump/1-select-refs.js";
import { findBrokenRefs } from "../objects/broken-refs.js";
import type { LocalObjects } from "../objects/local-objects.js";
import type { SourcePart } from "../source/source.js";

/** The refs of a repository or submodule that resolve to an id, in the order of a bundle's header. */
export function bundleRefsOf({ state }: SourcePart): BundleRef[] {
  const values = refValues(state.refs);
  const refs = [...values.keys()].map((name) => ({
    name,
    id: resolveRef(values, name) as string,
    target: finalName(values, name),
  }));
  return inHeaderOrder(refs.filter(({ id }) => id));
}

export function reportMissing(
  { state: { path } }: SourcePart,
  name: string,
  id: string,
  reason: string,
  findings: Findings,
): void {
  findings.add("missing-object", `${path && `${path}: `}${name}`, reason, { id });
}

/**
 * Removes from `part.held`, the objects saved without a ref, those that the repository no longer has. Reports each one
 * that had to exist, such as a stash.
 */
export function dropAbsentHeld(part: SourcePart, objects: LocalObjects, findings: Findings): void {
  const present = new Set(objects.present([...part.held.keys()]));
  for (const [id, { name, mustExist }] of part.held) {
    if (present.has(id)) continue;
    if (mustExist) reportMissing(part, name, id, `${id} is missing`, findings);
    part.held.delete(id);
  }
}

/**
 * Removes from `part.held`, the objects saved without a ref, those whose history lacks an object. Returns whether any
 * were removed.
 */
export async function dropBrokenHeld(
  part: SourcePart,
  objects: LocalObjects,
  findings: Findings,
): Promise<boolean> {
  const before = part.held.size;
  const sound = bundleRefsOf(part).map(({ id }) => id);
  for (const [id, { name, mustExist, isKeptByGit }] of part.held) {
    const missing = await objects.missingBelow([id], sound);
    if (!missing) continue;
    if (mustExist || isKeptByGit)
      reportMissing(part, name, id, `${id} needs ${missing}, which is missing`, findings);
    part.held.delete(id);
  }
  return part.held.size < before;
}

/** Drops and reports the refs whose history lacks an object, and returns whether any were dropped. */
export async function dropBrokenRefs(
  part: SourcePart,
  objects: LocalObjects,
  findings: Findings,
): Promise<boolean> {
  const { state, label } = part;
  const broken = await findBrokenRefs(objects, bundleRefsOf(part));
  for (const ref of state.refs) {
    if (!("id" in ref) || !broken.has(ref.id)) continue;
    const remedy =
      ref.name === "HEAD" ? undefined : ["git", "--git-dir", label, "update-ref", "-d", ref.name];
    const advice = remedy ? ". If no backup or clone can mend that, delete the ref" : "";
    findings.add("broken-ref", posix.join(state.path, ref.name), broken.get(ref.id) + advice, {
      id: ref.id,
      remedy,
    });
  }
  state.refs = state.refs.filter((ref) => !("id" in ref && broken.has(ref.id)));
  return broken.size > 0;
}
