/** Reports the objects and LFS files that the repository needs and no backup has. */
import { listed } from "../../base/core/errors.js";
import { counted, oneLine } from "../../base/core/format.js";
import { type Finding, makeFinding } from "../../base/findings/findings.js";
import type { Remedy } from "../../base/findings/remedy.js";
import type { LfsOutcome } from "./lfs.js";
import { describeLosses, type Loss } from "./objects/losses.js";
import type { MendContext } from "./refs/ref-repair.js";
import { newestOf } from "./refs/saved-refs.js";
import { gitIn } from "./shared/commands.js";
import type { DamagedWorkTree, Root } from "./work-tree.js";

const COMMITS_SHOWN = 5;

/**
 * Adds a finding for each loss, and returns the losses. `numbers` are the positions of the lost objects in
 * `search.objects`.
 */
export async function reportLosses(
  { pool: { job, repository }, search, copies }: MendContext,
  workTrees: DamagedWorkTree[],
  roots: ReadonlyMap<string, Root[]>,
  numbers: number[],
  { lacking }: LfsOutcome,
): Promise<Loss[]> {
  if (numbers.length + lacking.size === 0) return [];
  const staged = new Map(workTrees.flatMap(({ entries = [] }) => entries.map(({ id, path }) => [id, path])));
  const describe = async (lost: number[]): Promise<Loss[]> =>
    (await job.run(describeLosses(repository.objects, search.history, lost, roots))).map((loss) =>
      loss.path === null && staged.has(loss.id)
        ? { ...loss, type: "blob", path: staged.get(loss.id) as string }
        : loss,
    );
  const objects = await describe(numbers);

  // A clone need not have every LFS file, so an absent file is not always lost. It is lost if the repository's copy was
  // damaged. It is also lost if there is no remote to fetch it from, unless the newest snapshot already reported the
  // file as missing.
  const remotes = repository.localConfig.subsections("remote");
  const skipped = lacking.size > 0 && remotes.length === 0 ? (await newestOf(copies))?.skipped : undefined;
  const isLost = ({ id }: Loss): boolean =>
    lacking.get(id)?.damagedPath !== undefined || (skipped !== undefined && !skipped.has(`LFS object ${id}`));
  const ids = [...lacking.keys()];
  const pointers = await describe(Array.from(lacking.values(), ({ pointer }) => pointer));
  const files = pointers.map((loss, i) => ({ ...loss, type: "LFS file", id: ids[i] }));
  const unfetched = files.filter((each) => !isLost(each)).map(({ id, path }) => `${id} (${path})`);
  const remote = remotes.includes("origin") ? [] : remotes.slice(0, 1);
  const fetch = remotes.length > 0 ? gitIn(repository, "lfs", "fetch", "--all", ...remote) : undefined;
  if (unfetched.length > 0)
    job.findings.add(
      "needs-attention",
      "lfs",
      `the history names ${counted(unfetched.length, "LFS file")} that neither the repository nor the backup has:${listed(unfetched, 5)}${fetch ? "\nA server may have them" : ""}`,
      { remedy: fetch },
    );
  // `include` keeps these findings out of the result's `skipped`, as the result lists them under `lost`.
  job.findings.include([
    ...objects.map((loss) =>
      findingOfObject(loss, roots.get(loss.id)?.findLast(({ dropCommand }) => dropCommand)?.dropCommand),
    ),
    ...files.filter(isLost).map((loss) => findingOfLfsFile(loss, fetch)),
  ]);
  return [...objects, ...files.filter(isLost)];
}

/** `dropCommand` is the command that takes the object out of the reflog or index that names it. */
function findingOfObject(loss: Loss, dropCommand: Remedy | undefined): Finding {
  // `dropCommand` is no help for a tree or blob that a commit needs: Git would still report the object as missing.
  const remedy = loss.commits.length === 0 || loss.type === "commit" ? dropCommand : undefined;
  const message = lineOf(loss) + (remedy ? ". If no other clone has it either, give it up" : "");
  return makeFinding("missing-object", loss.path ?? loss.id, message, { id: loss.id, remedy });
}

function findingOfLfsFile(loss: Loss, remedy: Remedy | undefined): Finding {
  const message = lineOf(loss) + (remedy ? ". A server may have it" : "");
  return makeFinding("missing-lfs-file", loss.path ?? loss.id, message, { id: loss.id, remedy });
}

function lineOf({ type, id, path, commits, namedBy }: Loss): string {
  const shown = commits.slice(0, COMMITS_SHOWN).map((commit) => `commit ${commit}`);
  const needers = [...namedBy, ...shown, ...(commits.length > COMMITS_SHOWN ? ["older commits"] : [])];
  return oneLine(
    `no backup has ${type} ${id}${path ? ` (${path})` : ""}${needers.length > 0 ? `, needed by ${needers.join(", ")}` : ""}`,
  );
}
