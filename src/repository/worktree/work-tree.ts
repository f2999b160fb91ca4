import { basename, dirname, join } from "node:path";
import { hasCode, prefixDamage } from "../../base/core/errors.js";
import { exactStatusOf } from "../../base/fs/exact-status.js";
import { readFile, unlessItFails } from "../../base/fs/file-system.js";
import { realPathFrom } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import { type RefSnapshot, resolveRef } from "../../format/refs/ref-store.js";
import type { IndexFile } from "../checkout/index-file.js";
import { parseWholeIndex } from "../checkout/split-index.js";
import { readPointerFile, repositoryAt } from "../gitdir/discovery.js";
import { Repository } from "../gitdir/repository.js";
import type { ObjectStore } from "../objects/object-store.js";
import { FOLDER, type TreeEntry, treeOfCommit } from "../objects/trees.js";
import { listFiles } from "../objects/whole-trees.js";

/** One work tree's index and HEAD, as they were at one moment. */
export class WorkTree {
  /** The repository as opened through this work tree, which may have config of its own. */
  readonly repository: Repository;
  readonly objects: ObjectStore;
  /** The parsed index. Undefined if the work tree has no index, or if the index cannot be read. */
  readonly index: IndexFile | undefined;
  /** When the index was written, in seconds. */
  readonly indexTime: number = 0;
  /** Why the index cannot be read. */
  readonly problem: string | undefined;
  readonly refs: RefSnapshot;
  #committed: TreeEntry[] | undefined;

  constructor(repository: Repository, objects: ObjectStore, refs: RefSnapshot) {
    const { fs, gitDir } = repository;
    this.repository = repository;
    this.objects = objects;
    this.refs = refs;
    const path = realPathFrom(fs, gitDir, "index");
    try {
      // Take the index's time before reading the index. If Git rewrites it in between, the time is too old. That only
      // makes more files be read, and hides no change.
      if (path) this.indexTime = Number(exactStatusOf(fs, path).mtimeNs / 1_000_000_000n);
      const file = path && readFile(fs, path);
      if (file) this.index = parseWholeIndex(repository, gitDir, file);
    } catch (error) {
      if (!hasCode(error, "DAMAGED", "EACCES", "EPERM", "EISDIR", "ENOENT")) throw error;
      this.problem = (prefixDamage(error, `${path} cannot be read`) as Error).message;
    }
  }

  /** The files in HEAD's tree. A folder that a sparse index has as a single entry is listed in place of its files. */
  get committed(): TreeEntry[] {
    if (this.#committed) return this.#committed;
    const { objects, index } = this;
    const head = resolveRef(this.refs.values, "HEAD");
    const closed = index?.entries.filter(({ mode }) => mode === FOLDER).map(({ path }) => path.slice(0, -1));
    const isThere = head && objects.isListed(Buffer.from(head, "hex"));
    this.#committed = isThere ? [...listFiles(objects, treeOfCommit(objects, head), new Set(closed))] : [];
    return this.#committed;
  }
}

/** Opens the work tree whose Git folder is `gitDir`. The result has no `workTree` if its files cannot be found. */
export function openWorkTree(job: Job, repository: Repository, gitDir: string): Repository {
  try {
    return openInPlace(job, repository, gitDir);
  } catch (error) {
    if (!hasCode(error, "DAMAGED", "EACCES", "EPERM")) throw error;
    job.findings.add("left-out", gitDir, `the work tree of ${gitDir} was not looked at: ${error.message}`);
    return new Repository(job, { gitDir, commonDir: repository.commonDir, skipsOwnConfig: true });
  }
}

function openInPlace(job: Job, { fs, commonDir }: Repository, gitDir: string): Repository {
  if (gitDir === commonDir) {
    const isBare = new Repository(job, { gitDir, commonDir }).isBare;
    const workTree = basename(gitDir) === ".git" && !isBare ? dirname(gitDir) : undefined;
    return new Repository(job, { gitDir, commonDir, workTree });
  }
  const workTree = unlessItFails(() => {
    const folder = realPathFrom(fs, gitDir, dirname(readPointerFile(fs, join(gitDir, "gitdir")) ?? "."));
    const found = folder && repositoryAt(fs, folder);
    const leadsBack = found && realPathFrom(fs, found.gitDir, ".") === realPathFrom(fs, gitDir, ".");
    return leadsBack && found.workTree ? folder : undefined;
  });
  return new Repository(job, { gitDir, commonDir, workTree });
}
