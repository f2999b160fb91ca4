import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { Repo } from "./git.js";

/**
 * All that the files of a clear store hold, whether or not a snapshot lists them, as one text. Git unpacks the bundles,
 * and each object appears with its id and its content.
 */
export function everythingIn(store) {
  const repo = Repo.init("--bare");
  const texts = [];
  let packs = [];
  for (const name of store.files()) {
    const bytes = readFileSync(join(store.path, name));
    if (/^# v\d git bundle/.test(bytes.toString("latin1", 0, 20)))
      packs.push(bytes.subarray(bytes.indexOf("\n\nPACK") + 2));
    else texts.push((bytes[0] === 0x1f && bytes[1] === 0x8b ? gunzipSync(bytes) : bytes).toString("latin1"));
  }
  const isUnpacked = (pack) => {
    try {
      return repo.run(["index-pack", "--stdin", "--fix-thin"], pack);
    } catch {
      return false;
    }
  };
  // A thin pack can be read only after the packs that it builds on.
  while (packs.length > 0) {
    const left = packs.filter((pack) => !isUnpacked(pack));
    if (left.length === packs.length)
      throw new Error(`Git cannot read ${left.length} of the store's bundles`);
    packs = left;
  }
  return [...texts, repo.run(["cat-file", "--batch-all-objects", "--batch"]).toString("latin1")].join("\n");
}
