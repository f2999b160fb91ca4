import type { BundleHeader } from "../../format/bundle/header.js";
import { BRANCHES } from "../../format/refs/names.js";
import { type RefValue, resolveRef, symbolic } from "../../format/refs/ref-store.js";

export const USUAL_BRANCHES = ["refs/heads/main", "refs/heads/master"];

/** Chooses a value for HEAD if it would point at nothing after the load, and otherwise returns undefined. */
export function chooseHead(
  { refs }: BundleHeader,
  selected: Pick<ReadonlySet<string>, "has">,
  after: Pick<ReadonlyMap<string, RefValue>, "get">,
): RefValue | undefined {
  if (resolveRef(after, "HEAD")) return undefined;
  const headId = refs.find(({ name }) => name === "HEAD")?.id;
  const branches = refs.filter(({ name }) => name.startsWith(BRANCHES));
  if (headId && selected.has("HEAD") && !branches.some(({ id }) => id === headId)) return headId;
  const loaded = branches.filter(({ name, id }) => after.get(name) === id);
  const atHead = loaded.filter(({ id }) => id === headId).map(({ name }) => name);
  const candidates = atHead.length > 0 ? atHead : loaded.map(({ name }) => name);
  // If several branches have HEAD's id, their order may show which was checked out. gitbale's bundles list HEAD first
  // and its branch last. Git's bundles list HEAD last, and their order gives no hint.
  const listedLast = refs[0]?.name === "HEAD" ? atHead.at(-1) : undefined;
  const branch =
    listedLast ?? USUAL_BRANCHES.find((name) => candidates.includes(name)) ?? atHead.at(-1) ?? candidates[0];
  if (branch) return symbolic(branch);
  return selected.has("HEAD") ? headId : undefined;
}
