/** Makes a repository on disk the source of a backup. The repository is read once, and all steps use that reading. */

import { toGitbaleError } from "../../../base/core/errors.js";
import type { Job } from "../../../base/jobs/job.js";
import { type RepositoryPaths, withWorkTree } from "../../../repository/gitdir/discovery.js";
import { checkAnnexedFiles } from "../changes/annexed-files.js";
import { findLostWithFolder } from "../changes/replaced-folder.js";
import { findVanished } from "../changes/vanished-files.js";
import { findVanishedRefs } from "../changes/vanished-refs.js";
import { folderNameOf, originOf, ownerOf } from "../source/origin.js";
import type { Source } from "../source/source.js";
import type { GotWorkTree } from "./got-work-tree.js";
import { archivePart, contextsOf } from "./local-files.js";
import { type LocalSourceOptions, PartReader } from "./part-reader.js";
import { UncommittedSaver } from "./save-uncommitted.js";
import { findGotWorkTrees, unsavedGotWorkTrees, warnOfUncommitted } from "./work-trees.js";

export async function readLocalSource(
  job: Job,
  paths: RepositoryPaths,
  given: LocalSourceOptions,
): Promise<Source> {
  const reader = new PartReader(job, given);
  reader.read(paths.gotWorkTree ? withWorkTree(paths) : paths, "", { path: "", isOutside: false }, "");
  reader.workTrees[0].gotWorkTrees = findGotWorkTrees(job.fs, paths, given.gotWorkTrees);
  if (!given.uncommitted) await warnOfUncommitted(job, reader.workTrees, given.storePath);
  const { parts, findings, workTrees, logs, omission } = reader;
  const omitted = await reader.dropOmittedObjects();
  const obstacle = given.uncommitted && omitted && (await reader.findWorkOnOmitted(omitted.dropped));
  const options = obstacle ? { ...given, uncommitted: false } : given;
  if (obstacle)
    findings.add(
      "work-on-omitted",
      "uncommitted work",
      `${obstacle}. No work tree of this repository is saved while that is so`,
    );
  const got = await openGotWorkTrees(job, reader, options);
  if (options.uncommitted) findings.adopt(unsavedGotWorkTrees(job.fs, workTrees[0]));

  return {
    origin: originOf(job.fs, paths),
    folderName: folderNameOf(paths),
    owner: ownerOf(job.fs, paths),
    parts,
    omission,
    findings,
    uncommitted: options.uncommitted
      ? new UncommittedSaver(job, findings, workTrees, options.storePath, got)
      : undefined,
    async compareFiles(watch, annexed) {
      for (const part of reader.watchedParts()) {
        findVanishedRefs(watch.comparison, part, findings);
        findVanished(job, watch.comparison, part, options.uncommitted === true, findings);
        await findLostWithFolder(watch.comparison, part, findings);
        const files = annexed.filter((file) => file.part === part.path);
        await checkAnnexedFiles(job, watch, part, files, findings);
      }
    },
    async archiveFiles(archive, keepsSecrets) {
      for (const [part, context] of contextsOf(workTrees, findings, keepsSecrets))
        await archivePart(
          archive,
          context,
          (part === parts[0] && omitted?.logs) || (logs.get(part) as Map<string, Buffer>),
          part === parts[0] ? omission?.names : undefined,
        );
    },
  };
}

/**
 * Opens the repository's Got work trees. An unreadable work tree is reported, and does not stop the backup. Without
 * `--uncommitted`, the work trees are only checked for changes to warn of.
 */
async function openGotWorkTrees(
  job: Job,
  { workTrees, findings }: PartReader,
  { uncommitted, storePath }: LocalSourceOptions,
): Promise<GotWorkTree[]> {
  const trees: GotWorkTree[] = [];
  for (const top of workTrees[0].gotWorkTrees ?? []) {
    try {
      const tree = (await import("./got-work-tree.js")).GotWorkTree.open(job, top, workTrees, storePath);
      if (!uncommitted) tree.warnOfUncommitted();
      trees.push(tree);
    } catch (error) {
      job.signal.throwIfAborted();
      const { message } = toGitbaleError(error);
      if (uncommitted) findings.add("missing-work-tree", top, message);
      else
        job.findings.add(
          "uncommitted-work",
          top,
          `${top} may have uncommitted changes, which are not saved: ${message}`,
        );
    }
  }
  return trees;
}
