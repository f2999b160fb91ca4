import { join } from "node:path";
import type { Work } from "../../base/core/work.js";
import { writeFileDurably } from "../../base/durable/durable.js";
import { withLock } from "../../base/durable/lock.js";
import type { Remedy } from "../../base/findings/remedy.js";
import type { Repository } from "./repository.js";

/** Records that these commits lack their parents. A line of the old file that names no commit is dropped. */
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
  // A remote's relative path counts from the work tree.
  return ["git", "-C", workTree ?? gitDir, "fetch", "--unshallow"];
}
