/** Lists and saves the config, hooks, reflogs and other files in the Git folders of a repository on disk. */
import type { Findings } from "../../../base/findings/findings.js";
import { listFolder, readFile } from "../../../base/fs/file-system.js";
import { realPathFrom } from "../../../base/fs/paths.js";
import { lfsFolders } from "../../../repository/gitdir/lfs.js";
import type { Archive } from "../files/archive.js";
import { GitFiles, type GitFilesContext } from "../files/git-files.js";
import { OutsidePaths } from "../files/outside-paths.js";
import { scrubBytes } from "../files/secrets.js";
import { withoutRefs } from "./omitted-objects.js";
import { type FoundWorkTree, topOf } from "./work-trees.js";

/** Returns, for the main repository and each submodule, the context that `GitFiles` needs to list its Git folder. */
export function contextsOf(
  found: FoundWorkTree[],
  findings: Findings,
  keepsSecrets: boolean,
): Map<FoundWorkTree["part"], GitFilesContext> {
  const savedApart = new Set(
    found.flatMap(({ tree, gotWorkTrees = [] }) => {
      const { fs, gitDir, commonDir, refLocation } = tree.repository;
      const folders = [gitDir, commonDir, refLocation.commonDir].map((path) => realPathFrom(fs, path, "."));
      return [...folders, topOf(tree), ...gotWorkTrees];
    }),
  );
  const own = found.filter(({ name }) => name === null);
  for (const { repository } of own.map(({ tree }) => tree))
    for (const folder of lfsFolders(repository)) savedApart.add(realPathFrom(repository.fs, folder, "."));
  return new Map(
    own.map(({ tree, part }) => {
      const { state } = part;
      const outside = new OutsidePaths(tree, state);
      return [part, { repository: tree.repository, state, outside, findings, keepsSecrets, savedApart }];
    }),
  );
}

/** Adds the config, hooks, other files and reflogs of one repository or submodule to the snapshot's archive. */
export async function archivePart(
  archive: Archive,
  context: GitFilesContext,
  logs: Map<string, Buffer>,
  omittedRefs?: ReadonlySet<string>,
): Promise<void> {
  const { repository, state, outside, findings, keepsSecrets } = context;
  const { fs, commonDir, gitDir } = repository;
  outside.nameSettings(findings);
  const files = new GitFiles(context, ["other"]);
  const shared = listFolder(fs, commonDir).filter((name) => name !== "config.worktree");
  for (const file of files.list(commonDir, shared)) {
    const listsRefs = omittedRefs?.size && file.path === "info/refs" && file.type === "file";
    const list = listsRefs && readFile(fs, file.fullPath);
    await archive.add(state.path, list ? { ...file, bytes: withoutRefs(list, omittedRefs) } : file);
  }
  for (const file of files.list(gitDir, ["config.worktree"])) await archive.add(state.path, file);
  for (const [name, log] of logs)
    await archive.addLog(state.path, name, keepsSecrets ? log : scrubBytes(log));
}
