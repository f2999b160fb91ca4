/** Deals with the files that Git would still refuse to work with after the other repairs. */
import { dirname, relative } from "node:path";
import { encodeText } from "../../base/core/byte-text.js";
import { readFile } from "../../base/fs/file-system.js";
import { pathBelow, realPathFrom, slashed } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { findRefusals } from "../../repository/integrity/refusals.js";
import { isLinked } from "./find-damaged.js";
import type { BackupChoice } from "./shared/backups.js";
import { mendCommand } from "./shared/commands.js";
import type { Repairs } from "./shared/repairs.js";

/**
 * Plans to rewrite each broken `.git` file. Reports any other file that Git would refuse, unless `repairs` already has
 * a plan for that file.
 */
export async function planRefusals(
  job: Job,
  repository: Repository,
  repairs: Repairs,
  backups: BackupChoice,
): Promise<void> {
  const { fs, commonDir, foreign } = repository;
  for (const { path, problem, linkTarget, isSubmodule } of await findRefusals(job, repository)) {
    if (repairs.hasPlanFor(path)) continue;
    // If another user owns the repository (`foreign`), the `.git` file is not rewritten. The file lies outside the Git
    // folder, at a path that the owner controls, so the owner could redirect the write to any file that the mend's user
    // may change.
    if (linkTarget && !foreign) {
      const seen = readFile(fs, path);
      const [from, to] = [dirname(path), linkTarget].map((each) => realPathFrom(fs, each, ".") ?? each);
      // As in Git, a submodule's `.git` gets a relative path, and a linked work tree's gets an absolute path.
      const target = isLinked(fs, to) ? to : relative(from, to);
      repairs.replace(
        { path, seen, content: encodeText(`gitdir: ${slashed(target)}\n`) },
        "written anew",
        problem,
      );
      continue;
    }
    const advice = linkTarget ? "; mend it as the repository's owner" : isSubmodule ? "; mend that too" : "";
    job.findings.add("not-mended", pathBelow(commonDir, path) ?? path, problem + advice, {
      remedy: isSubmodule ? mendCommand(fs, path, backups) : undefined,
    });
  }
}
