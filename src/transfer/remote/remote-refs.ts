/** Turns what a server has listed into refs that a repository can hold. */

import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { compareText, encodeText } from "../../base/core/byte-text.js";
import type { BundleRef } from "../../format/bundle/header.js";
import type { AdvertisedRefs, Advertisement } from "../../format/protocol/advertisement.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import { BRANCHES, isListedRef, isPerWorkTree, isValidRefName, parentsOf } from "../../format/refs/names.js";
import { type RefValue, resolveRef, type SkippedRef, symbolic } from "../../format/refs/ref-store.js";
import { chooseHead } from "../load/head.js";

/** The longest name for a ref that is restored as a file. File systems do not allow much longer file names. */
const LONGEST_FILE_NAME = 200;

export interface RemoteRefs {
  hash: HashAlgorithm;
  /** The usable refs, sorted by name. They include HEAD if the server has listed it. */
  values: Map<string, RefValue>;
  /** The listed refs that have an invalid name, or whose objects the server cannot send. */
  broken: SkippedRef[];
}

/**
 * Sorts a server's refs into usable and broken. `lost` holds the ids that the server has listed but refused to send.
 */
export function judgeRefs(
  { hash, version }: Advertisement,
  listed: AdvertisedRefs,
  lost: ReadonlySet<string>,
): RemoteRefs {
  const { targets } = listed;
  const ids = new Map([...listed.ids].filter(([, id]) => !lost.has(id) && !/^0+$/.test(id)));
  const values = new Map<string, RefValue>();
  const broken: SkippedRef[] = [];
  const fitsFile = (name: string): boolean => encodeText(name).length <= LONGEST_FILE_NAME;
  for (const name of [...new Set([...listed.ids.keys(), ...targets.keys()])].sort(compareText)) {
    const id = ids.get(name);
    const isBelowAnother = [...parentsOf(name)].some((parent) => values.has(parent));
    if (!isListedRef(name) || isBelowAnother || (isPerWorkTree(name) && !fitsFile(name)))
      broken.push({ name: quoteServer(name), reason: "the server lists it, but Git allows no such name" });
    else if (id) values.set(name, id);
    else if (listed.ids.has(name) && !targets.has(name))
      broken.push({
        name,
        reason: "it is broken on the server, which lists it but does not give its object",
      });
  }
  for (const [name, target] of targets) {
    // A symbolic ref whose target the server hides is kept as a plain ref with its id.
    const leadsThere = isValidRefName(target) && !targets.has(target) && values.get(target) === ids.get(name);
    if (leadsThere && fitsFile(name) && (name === "HEAD" || values.has(name)))
      values.set(name, symbolic(target));
  }
  const head = ids.get("HEAD");
  if (head && version === 0 && !targets.has("HEAD")) {
    // HEAD was listed without a target: either it is detached, or the server is too old to name the target. As
    // `git clone` does, pick a branch that has HEAD's id.
    const refs = [...values]
      .filter(([name]) => name.startsWith(BRANCHES))
      .map(([name, id]) => ({ name, id }));
    const header = {
      hash: hash.name,
      filter: null,
      prerequisites: [],
      refs: [...refs, { name: "HEAD", id: head }],
    };
    values.set(
      "HEAD",
      chooseHead(header, new Set(["HEAD"]), new Map(refs.map(({ name, id }) => [name, id]))) ?? head,
    );
  }
  return { hash, values, broken };
}

/** Returns each ref with the id that it resolves to. Symbolic refs that lead to no id are left out. */
export function resolvedRefs(values: ReadonlyMap<string, RefValue>): BundleRef[] {
  return [...values.keys()].flatMap((name) => {
    const id = resolveRef(values, name);
    return id ? { name, id } : [];
  });
}
