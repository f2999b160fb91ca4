/**
 * Adds a bundle to a chain of store format 1. In that format, one `Coverage` record lists the tips of all the chain's
 * bundles.
 */

import type { BundleRef } from "../../../format/bundle/header.js";
import { type Chain, type ChainRequest, NEAR_ANCESTORS, type SavedChain } from "./chain.js";
import { writeBundle } from "./write-bundle.js";

/**
 * How many earlier tips the chain's `Coverage` record keeps, so that the next bundle still finds a prerequisite commit
 * after history is rewritten.
 */
const OLD_TIPS = 256;

/**
 * Writes a bundle of whatever `chain` lacks, and returns the longer chain. Without a `chain`, the bundle begins a new
 * chain.
 */
export async function addIncrement(request: ChainRequest, chain: Chain | undefined): Promise<SavedChain> {
  const { objects, asTip, gaps } = request;
  // The `held` objects, such as stashes, need made-up ref names in the bundle. Git forbids a ref whose name is a folder
  // of another ref, so the names go in a namespace that the repository does not use.
  let namespace = "refs/gitbale";
  while (request.refs.some(({ name }) => name === namespace || name.startsWith(`${namespace}/`)))
    namespace += "_";
  const wanted = [...request.refs, ...request.held.map((id) => ({ name: `${namespace}/held/${id}`, id }))];
  const covered = new Set(chain?.coverage.tips);
  const isCovered = ({ id }: BundleRef): boolean => covered.has(id) || covered.has(asTip(id));
  const known = chain ? objects.present(chain.coverage.tips) : [];
  const refs = wanted.filter((ref) => !isCovered(ref));
  const written = refs.length > 0 ? await writeBundle(request, refs, known, "private") : undefined;
  const ancestors = await objects.ancestors(
    request.refs.map(({ id }) => id),
    chain?.coverage.root ? NEAR_ANCESTORS : Infinity,
  );
  const current = new Set(wanted.map(({ id }) => id));
  const older = [...new Set([...ancestors, ...known])].filter((id) => !current.has(id)).slice(0, OLD_TIPS);
  const added = written ? [written.file] : [];
  return {
    kind: chain ? "incremental" : "full",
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
