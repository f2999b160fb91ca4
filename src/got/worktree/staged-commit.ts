/** No program that prunes knows the file index, so a ref reaches what is staged: a commit of those blobs, named by their ids. */
import { readGotFile } from "../../repository/gitdir/discovery.js";
import { FILE } from "../../repository/objects/trees.js";
import type { GotRepository } from "../repository/got-repository.js";
import { storeCommit, storeTree } from "../repository/new-objects.js";
import type { IndexedFile } from "./file-index.js";
import type { WorkTree } from "./work-tree.js";

/** With no time, the same blobs give the same commit. */
const SIGNATURE = "gitbale <> 0 +0000";

/** Says which commits this work tree has put into the ref, and where it lay then. A copy of it has the same ref. */
const NOTE = "gitbale-staged";

export function updateStagedRef(tree: WorkTree): void {
  const { repository, files } = tree;
  const ref = tree.ownRef("staged");
  const [old, commit] = [repository.refs.get(ref), storeStagedCommit(repository, tree.index.values())];
  const [, noted = "", root = files.root] = /^(.*?)\n(.*)$/s.exec(tree.readMeta(NOTE) ?? "") ?? [];
  const isCopy = root !== files.root && readGotFile(repository.job.fs, root, "uuid") === tree.uuid;
  // The old one too, in case the run is killed before the ref moves.
  if (commit && commit !== old) tree.writeMeta(NOTE, `${old ?? ""} ${commit}\n${files.root}`);
  if (commit || (old && noted.includes(old) && !isCopy)) repository.setRefs({ [ref]: commit });
  if (!commit) tree.removeMeta(NOTE);
}

function storeStagedCommit(repository: GotRepository, entries: Iterable<IndexedFile>): string | undefined {
  const blobs = new Set<string>();
  for (const { stagedBlob } of entries)
    if (stagedBlob && repository.reader.has(stagedBlob)) blobs.add(stagedBlob);
  const files = Array.from(blobs, (id) => ({ name: id, mode: FILE, id }));
  const text = { author: SIGNATURE, committer: SIGNATURE, message: "What is staged in a Got work tree" };
  return files.length > 0 ? storeCommit(repository, storeTree(repository, files), [], text) : undefined;
}
