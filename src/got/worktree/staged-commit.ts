/** No program that prunes knows the file index, so a ref reaches what is staged: a commit of those blobs, named by their ids. */
import { FILE } from "../../repository/objects/trees.js";
import type { GotRepository } from "../repository/got-repository.js";
import { storeCommit, storeTree } from "../repository/new-objects.js";
import type { IndexedFile } from "./file-index.js";

/** With no time, the same blobs give the same commit. */
const SIGNATURE = "gitbale <> 0 +0000";

export function storeStagedCommit(
  repository: GotRepository,
  entries: Iterable<IndexedFile>,
): string | undefined {
  const blobs = new Set<string>();
  for (const { stagedBlob } of entries)
    if (stagedBlob && repository.reader.has(stagedBlob)) blobs.add(stagedBlob);
  const files = Array.from(blobs, (id) => ({ name: id, mode: FILE, id }));
  const text = { author: SIGNATURE, committer: SIGNATURE, message: "What is staged in a Got work tree" };
  return files.length > 0 ? storeCommit(repository, storeTree(repository, files), [], text) : undefined;
}
