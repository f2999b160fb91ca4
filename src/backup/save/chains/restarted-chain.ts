/** A chain of store format 1, which begins again when it is long. */

import { MiB } from "../../../base/core/limits.js";
import type { BundleRef } from "../../../format/bundle/header.js";
import { totalSize } from "../../../store/backends/store.js";
import type { DataFile } from "../../../store/records/manifest.js";
import { type Chain, type ChainRequest, NEAR_ANCESTORS, type SavedChain } from "./chain.js";
import { writeBundle } from "./write-bundle.js";

/** A restore reads the whole chain, so it starts again when it is this long, or its increments outweigh its start. */
const LONGEST_CHAIN = 30;
const SMALLEST_OUTWEIGHING = MiB;
/** Earlier tips that are remembered, so that an increment has something to depend on after history is rewritten. */
const OLD_TIPS = 256;

export async function extendOrRestart(
  request: ChainRequest,
  earlier: Chain | undefined,
): Promise<SavedChain> {
  const { objects, asTip, gaps } = request;
  // No ref may lie below another, so ours avoid any that the repository has.
  let namespace = "refs/gitbale";
  while (request.refs.some(({ name }) => name === namespace || name.startsWith(`${namespace}/`)))
    namespace += "_";
  const wanted = [...request.refs, ...request.held.map((id) => ({ name: `${namespace}/held/${id}`, id }))];
  const covered = new Set(earlier?.coverage.tips);
  const isCovered = ({ id }: BundleRef): boolean => covered.has(id) || covered.has(asTip(id));
  const chain = earlier && !isDueForFull(earlier.bundles) ? earlier : undefined;
  const known = chain ? objects.present(chain.coverage.tips) : [];
  const refs = chain ? wanted.filter((ref) => !isCovered(ref)) : wanted;
  const written = refs.length > 0 ? await writeBundle(request, refs, known, "private") : undefined;
  const ancestors = await objects.ancestors(
    request.refs.map(({ id }) => id),
    chain?.coverage.root ? NEAR_ANCESTORS : Infinity,
  );
  const current = new Set(wanted.map(({ id }) => id));
  const older = [...new Set([...ancestors, ...known])].filter((id) => !current.has(id)).slice(0, OLD_TIPS);
  const added = written ? [written.file] : [];
  return {
    kind: chain?.bundles.length ? "incremental" : "full",
    objects: written?.objects ?? 0,
    written: added,
    borrowed: [],
    bundles: [...(chain?.bundles ?? []), ...added],
    descriptions: [],
    coverage: {
      tips: [...Array.from(current, asTip), ...older],
      root: chain?.coverage.root ?? ancestors.at(-1) ?? null,
      lfsIds: [...new Set([...(chain?.coverage.lfsIds ?? []), ...(written?.lfsIds ?? [])])].sort(),
      gaps,
    },
  };
}

export function isDueForFull([first, ...increments]: DataFile[]): boolean {
  const added = totalSize(increments);
  return increments.length + 1 >= LONGEST_CHAIN || added > Math.max(first?.size ?? 0, SMALLEST_OUTWEIGHING);
}
