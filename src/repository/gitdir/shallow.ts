import { join } from "node:path";
import type { Work } from "../../base/core/work.js";
import { writeFileDurably } from "../../base/durable/durable.js";
import { withLock } from "../../base/durable/lock.js";
import type { Remedy } from "../../base/findings/remedy.js";
import type { Repository } from "./repository.js";

/** Adds commits to the repository's `shallow` file. Any existing line that is not an object id is dropped. */
export function addShallowCommits(repository: Repository, ids: string[]): Work<void> {
  const path = join(repository.commonDir, "shallow");
  return withLock(repository.fs, path, () => {
    const known = repository.shallowCommits();
    const all = new Set([...Array.from({ length: known.count }, (_, number) => known.hex(number)), ...ids]);
    writeFileDurably(
      repository.fs,
      path,
      Buffer.from(
        [...all]
          .sort()
          .map((id) => `${id}\n`)
          .join(""),
      ),
    );
  });
}

/** The command that gets a shallow clone the rest of its history. */
export function unshallowCommand({ workTree, gitDir }: Repository): Remedy {
  // Run it in the work tree, because Git resolves a remote's relative path from there.
  return ["git", "-C", workTree ?? gitDir, "fetch", "--unshallow"];
}
