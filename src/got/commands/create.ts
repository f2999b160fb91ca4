/** The commands `got init` and `got import`. */
import { tmpdir } from "node:os";
import { compareText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { type ExactStatus, typeOfFile } from "../../base/fs/exact-status.js";
import { listFolder, statusOf } from "../../base/fs/file-system.js";
import { realPathFrom } from "../../base/fs/paths.js";
import { wildcard } from "../../format/config/wildcard.js";
import { BRANCHES } from "../../format/refs/names.js";
import { targetOf } from "../../format/refs/ref-store.js";
import { EXECUTABLE, FILE, FOLDER, SYMLINK, type TreeEntry } from "../../repository/objects/trees.js";
import { init } from "../../upkeep/init.js";
import { signedNow, storeCommit, storeObject, storeTree } from "../repository/new-objects.js";
import { isVersionable, joinPaths } from "../repository/paths.js";
import { needAuthor } from "../repository/settings.js";
import { editMessage } from "../terminal/editing.js";
import { refused } from "../worktree/preconditions.js";
import { isExecutable } from "../worktree/status.js";
import { WorkFiles } from "../worktree/work-files.js";
import type { Context, InRepository } from "./context.js";
import { newRefName } from "./refs.js";

export function initRepository({ options }: Context): Promise<void> {
  return init(options.expectOperands(1)[0], { hash: options.get("A"), branch: options.get("b") });
}

export function importFolder(context: InRepository): void {
  const { job, terminal, options, repository } = context;
  const [typed] = options.expectOperands(1);
  const root = realPathFrom(job.fs, ".", typed);
  if (!root || !statusOf(job.fs, root)?.isDirectory())
    throw new GitbaleError("NOT_FOUND", `${typed} is not a folder`);
  const author = needAuthor(context);
  const branch = newRefName(
    repository,
    BRANCHES,
    options.get("b") ?? targetOf(repository.refs.get("HEAD")) ?? "main",
  );
  const message = options.get("m") || editMessage(context, `\n# Importing ${root} as ${branch}\n`, tmpdir());
  const files = new WorkFiles(job.fs, root);
  const ignored = options
    .all("I")
    .map((text) => ({ pattern: wildcard(text.replace(/\/+$/, "")), onlyFolders: text.endsWith("/") }));

  const storeFolder = (folder: string): string | undefined => {
    const entries: TreeEntry[] = [];
    for (const name of listFolder(job.fs, files.fullPath(folder)).sort(compareText)) {
      const path = joinPaths(folder, name);
      const status = files.statusInFolder(path) as ExactStatus;
      const type = typeOfFile(status);
      if (
        type === "other" ||
        ignored.some(
          ({ pattern, onlyFolders }) => (type === "directory" || !onlyFolders) && pattern.test(name),
        )
      )
        continue;
      if (!isVersionable(name) || files.fullPath(path) === repository.git.commonDir) {
        job.findings.add(
          "got-work-tree",
          path,
          `${files.fullPath(path)} cannot be under version control, and is left out`,
        );
        continue;
      }
      const id = type === "directory" ? storeFolder(path) : storeObject(repository, () => files.open(path));
      const mode =
        type === "directory"
          ? FOLDER
          : type === "symlink"
            ? SYMLINK
            : isExecutable(status)
              ? EXECUTABLE
              : FILE;
      if (id) entries.push({ name, mode, id });
    }
    for (const { name, mode } of entries)
      if (mode !== FOLDER) terminal.print(`A  ${files.fullPath(joinPaths(folder, name))}`);
    return entries.length > 0 ? storeTree(repository, entries) : undefined;
  };
  const tree = storeFolder("");
  if (!tree) throw refused(`${root} has no files to import`);
  const id = storeCommit(repository, tree, [], {
    author: signedNow(author),
    committer: signedNow(author),
    message,
  });
  repository.setRefs({ [branch]: id });
  terminal.print(`Created branch ${branch} with commit ${id}`);
}
