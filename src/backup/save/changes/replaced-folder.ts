/**
 * Notices the branches, tags and stashes that are lost when another Git folder takes the place of the last one, as a
 * fresh clone does. Within one folder, Git's own commands remove such things every day.
 */
import { listed } from "../../../base/core/errors.js";
import type { Findings } from "../../../base/findings/findings.js";
import { statusOf } from "../../../base/fs/file-system.js";
import { movesIn } from "../../../format/refs/log-text.js";
import { BRANCHES } from "../../../format/refs/names.js";
import type { Comparison, SeenList } from "../shared/comparison.js";
import { watchTags } from "./rewritten-refs.js";
import { STASH, type WatchedPart } from "./vanished-files.js";

export async function findLostWithFolder(
  comparison: Comparison,
  part: WatchedPart,
  findings: Findings,
): Promise<void> {
  const { path, repository, state, objects, logs } = part;
  const isReplaced = watchFolder(comparison.list("git-folder", path), part);
  const [branches, tags, stashes] = (["branches", "tags", "stashes"] as const).map((kind) =>
    comparison.list(kind, path),
  );
  const rewound: string[] = [];
  for (const ref of state.refs) {
    if (!("id" in ref) || !ref.name.startsWith(BRANCHES)) continue;
    branches.addNamed(ref.name, ref.id);
    const formerId = isReplaced && branches.earlier(ref.name)?.value;
    if (formerId && !(await objects.descendsFrom(ref.id, formerId))) rewound.push(ref.name);
  }
  for (const [, id] of movesIn(logs.get(STASH) ?? Buffer.alloc(0))) stashes.add(id);
  // `watchRefs` has recorded the tags of the main repository, and they may be many.
  const movedTags = isReplaced || path !== "" ? watchTags(tags, state.refs) : [];
  if (!isReplaced) return;
  const goneBranches = branches.gone();
  const lost = [
    ...[...rewound, ...movedTags].map((name) => `what ${name} had`),
    ...goneBranches.flatMap(({ name }) => name ?? []),
    ...counted(goneBranches.filter(({ name }) => !name).length, "branch", "branches"),
    ...counted(tags.gone().length, "tag", "tags"),
    ...counted(stashes.gone().length, "stash", "stashes"),
  ];
  if (lost.length === 0) return;
  const { commonDir } = repository;
  findings.add(
    "refs-gone",
    commonDir,
    `${commonDir} was made anew since the last backup, and lacks:${listed(lost)}`,
  );
}

function counted(count: number, one: string, many: string): string[] {
  return count === 0 ? [] : [`${count} ${count === 1 ? one : many}`];
}

/** Records which folder this is, and says whether the last backup saw another. */
function watchFolder(list: SeenList, { repository: { fs, commonDir } }: WatchedPart): boolean {
  const status = statusOf(fs, commonDir);
  // A system that keeps no time of birth gives zero, or the time of the last change.
  const birth = status?.birthtimeMs !== status?.ctimeMs && status?.birthtimeMs;
  // The time of birth counts first, as a new folder often gets the inode of the one just removed.
  const changes = Object.entries({ birth, inode: status?.ino }).flatMap(([name, value]) => {
    if (!value) return [];
    const [former, present] = [list.earlier(name)?.value, list.digestOf(String(value))];
    list.add(name, present);
    return former === undefined ? [] : former !== present;
  });
  return changes[0] ?? false;
}
