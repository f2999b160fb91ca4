/**
 * Protects staged blobs from being pruned. No program that prunes reads Got's file index, so a ref points at a made-up
 * commit whose tree holds the staged blobs, each named by its id.
 */
import { readGotFile } from "../../repository/gitdir/discovery.js";
import { FILE } from "../../repository/objects/trees.js";
import type { GotRepository } from "../repository/got-repository.js";
import { storeCommit, storeTree } from "../repository/new-objects.js";
import type { IndexedFile } from "./file-index.js";
import type { WorkTree } from "./work-tree.js";

/** The commit's author and committer. The time is fixed, so that the same blobs always give the same commit. */
const SIGNATURE = "gitbale <> 0 +0000";

/**
 * A file in `.got` that records which commits this work tree put in its `staged` ref, and the work tree's path at that
 * time. A copy of the work tree uses the same ref. The recorded path tells the copy that the ref belongs to the
 * original, and must not be deleted.
 */
const NOTE = "gitbale-staged";

/** Points the work tree's `staged` ref at a commit of its staged blobs, or deletes the ref if nothing is staged. */
export function updateStagedRef(tree: WorkTree): void {
  const { repository, files } = tree;
  const ref = tree.ownRef("staged");
  const [old, commit] = [repository.refs.get(ref), storeStagedCommit(repository, tree.index.values())];
  const [, noted = "", root = files.root] = /^(.*?)\n(.*)$/s.exec(tree.readMeta(NOTE) ?? "") ?? [];
  const isCopy = root !== files.root && readGotFile(repository.job.fs, root, "uuid") === tree.uuid;
  // Write the old commit into `NOTE` too, in case this command is killed before the ref moves.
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
