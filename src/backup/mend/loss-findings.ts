/** Turns what no backup has into findings. */
import { oneLine } from "../../base/core/format.js";
import { type Finding, makeFinding } from "../../base/findings/findings.js";
import type { Remedy } from "../../base/findings/remedy.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import type { Loss } from "./objects/losses.js";
import { gitIn } from "./shared/commands.js";

const COMMITS_SHOWN = 5;

/** `giveUp` takes the object out of the reflog or index that names it. */
export function findingOfObject(loss: Loss, giveUp: Remedy | undefined): Finding {
  // While a commit needs the object, Git goes on missing it.
  const remedy = loss.commits.length === 0 || loss.type === "commit" ? giveUp : undefined;
  const message = lineOf(loss) + (remedy ? ". If no other clone has it either, give it up" : "");
  return makeFinding("missing-object", loss.path ?? loss.id, message, { id: loss.id, remedy });
}

export function findingOfLfsFile(loss: Loss, repository: Repository): Finding {
  const remedy = lfsFetchIn(repository);
  const message = lineOf(loss) + (remedy ? ". A server may have it" : "");
  return makeFinding("missing-lfs-file", loss.path ?? loss.id, message, { id: loss.id, remedy });
}

/** A repository without a remote has no server to ask. */
export function lfsFetchIn(repository: Repository): Remedy | undefined {
  const remotes = repository.localConfig.subsections("remote");
  if (remotes.length === 0) return undefined;
  return gitIn(repository, "lfs", "fetch", "--all", ...(remotes.includes("origin") ? [] : [remotes[0]]));
}

function lineOf({ type, id, path, commits, namedBy }: Loss): string {
  const shown = commits.slice(0, COMMITS_SHOWN).map((commit) => `commit ${commit}`);
  const needers = [...namedBy, ...shown, ...(commits.length > COMMITS_SHOWN ? ["older commits"] : [])];
  return oneLine(
    `no backup has ${type} ${id}${path ? ` (${path})` : ""}${needers.length > 0 ? `, needed by ${needers.join(", ")}` : ""}`,
  );
}
