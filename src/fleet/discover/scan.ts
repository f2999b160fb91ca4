/** Searches a folder for repositories, including repositories inside the work trees of others. */

import { basename, join } from "node:path";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { STAGED_FOLDER_PREFIX } from "../../base/durable/temporary-names.js";
import { linkStatusOf, listFolder, readFile, statusOf, unlessItFails } from "../../base/fs/file-system.js";
import { liesInside, pathBelow, realPathFrom } from "../../base/fs/paths.js";
import { isSystemFolder } from "../../base/fs/system-folders.js";
import type { Job } from "../../base/jobs/job.js";
import { parseWholeIndex } from "../../repository/checkout/split-index.js";
import { type RepositoryPaths, repositoryAt } from "../../repository/gitdir/discovery.js";
import { readFormat } from "../../repository/gitdir/format.js";
import { mendAdvice } from "../../repository/gitdir/mend-advice.js";

/**
 * What a scan calls as it goes. Each `path` is relative to the scanned folder and uses slashes, and each `folder` is
 * absolute.
 */
export interface ScanVisitor {
  isExcluded(path: string): boolean;
  /**
   * Whether an earlier scan saved the repository at `path`. If so, `found` is called for it even if it is also part of
   * an enclosing repository's backup, as a submodule is.
   */
  isKnown?(path: string): boolean;
  found(path: string, folder: string, paths: RepositoryPaths): void;
  failed(path: string, folder: string, error: unknown): void;
}

/** The work tree that a folder lies in. */
interface Enclosing {
  folder: string;
  paths: RepositoryPaths;
  tracked?: Set<string>;
}

const SIGNS_OF_A_REPOSITORY = [".git", "HEAD", ".got"];

/** `skipped` are folders that hold no repository to save, such as the store. */
export function* scanFolder(job: Job, root: string, skipped: string[], visitor: ScanVisitor): Work<void> {
  const { fs } = job;
  if (!statusOf(fs, root)?.isDirectory()) throw new GitbaleError("NOT_FOUND", `${root} is not a folder`);
  const realRoot = realPathFrom(fs, root, ".") ?? root;
  const skippedPaths = new Set(
    skipped.map((folder) => pathBelow(realRoot, realPathFrom(fs, folder, ".") ?? folder)),
  );
  const stack: [path: string, enclosing?: Enclosing][] = [[""]];

  const visit = (path: string, folder: string, enclosing: Enclosing | undefined): void => {
    const isDisksOwn = path !== "" && isSystemFolder(basename(folder));
    if (isDisksOwn && !unlessItFails(() => repositoryAt(fs, folder))) return;
    const own = linkStatusOf(fs, folder);
    const isLink = path !== "" && own?.isSymbolicLink() === true;
    // Only folders are searched. A symlink outside any work tree is checked too, in case it points at a repository.
    if (path !== "" && !own?.isDirectory() && (enclosing || !isLink)) return;
    const status = isLink ? statusOf(fs, folder) : own;
    // A dangling symlink is an error, since it may have led to a repository on a disk that is not mounted.
    if (!status) throw new GitbaleError("NOT_FOUND", `${folder} is gone, or is a link that leads nowhere`);
    if (isLink && !status.isDirectory()) return;
    const names = listFolder(fs, folder);
    const paths = SIGNS_OF_A_REPOSITORY.some((name) => names.includes(name))
      ? repositoryAt(fs, folder)
      : undefined;
    if (paths && (!enclosing || visitor.isKnown?.(path) || !belongsTo(job, enclosing, folder, paths)))
      visitor.found(path, folder, paths);
    // A Git folder that has lost its HEAD no longer looks like a repository, and must not be skipped in silence.
    if (
      !paths &&
      (enclosing ? basename(folder) === ".git" : folder.endsWith(".git")) &&
      names.includes("objects")
    )
      throw new GitbaleError("DAMAGED", `${folder} has objects, but no HEAD; ${mendAdvice(folder)}`);
    if (!paths && isLink)
      job.findings.add(
        "not-searched",
        folder,
        `${folder} is a link, and was not searched; give it a --scan of its own`,
      );
    if (paths ? !paths.workTree || !names.includes(".git") : isLink) return;
    const inner = paths ? { folder, paths } : enclosing;
    for (const name of names.reverse()) {
      const isOurs = name.startsWith(STAGED_FOLDER_PREFIX) || (paths && name === ".git");
      if (!isOurs) stack.push([path ? `${path}/${name}` : name, inner]);
    }
  };

  for (let next = stack.pop(); next; next = stack.pop()) {
    const [path, enclosing] = next;
    const folder = join(root, path);
    try {
      if (path === "" || !(skippedPaths.has(path) || visitor.isExcluded(path)))
        visit(path, folder, enclosing);
    } catch (error) {
      // A work tree may hold anything, such as a container's files, so an unreadable folder inside a work tree only
      // gets a note.
      if (!enclosing || !hasCode(error, "EACCES", "EPERM", "NOT_FOUND", "ENAMETOOLONG"))
        visitor.failed(path, folder, error);
      else
        job.findings.add(
          "not-searched",
          folder,
          `${folder} was not searched, and --exclude ${basename(folder)} leaves it out: ${error.message}`,
        );
    }
    yield;
  }
}

/**
 * Whether the enclosing repository's backup already includes the repository in `folder`, as a submodule or as tracked
 * files.
 */
function belongsTo(
  { fs }: Job,
  enclosing: Enclosing,
  folder: string,
  { commonDir }: RepositoryPaths,
): boolean {
  const { gitDir, commonDir: outer } = enclosing.paths;
  enclosing.tracked ??= new Set(
    unlessItFails(() => {
      const index = readFile(fs, join(gitDir, "index")) as Buffer;
      return parseWholeIndex({ fs, hash: readFormat(fs, outer).hash }, gitDir, index).entries.map(
        ({ path }) => path,
      );
    }),
  );
  const path = pathBelow(enclosing.folder, folder) as string;
  return (
    enclosing.tracked.has(path) ||
    enclosing.tracked.has(`${path}/HEAD`) ||
    liesInside(fs, commonDir, join(gitDir, "modules"))
  );
}
