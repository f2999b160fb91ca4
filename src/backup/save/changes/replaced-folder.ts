/**
 * Notices the branches, notes, tags, stashes and detached HEADs that are lost when another Git folder takes the place of the last one, as a
 * fresh clone does. Within one folder, Git's own commands remove such things every day.
 */
import { listed } from "../../../base/core/errors.js";
import type { Findings } from "../../../base/findings/findings.js";
import { statusOf } from "../../../base/fs/file-system.js";
import { movesIn } from "../../../format/refs/log-text.js";
import { BRANCHES } from "../../../format/refs/names.js";
import type { Comparison, SeenList } from "../source/comparison.js";
import { watchTags } from "./rewritten-refs.js";
import { STASH, type WatchedPart } from "./vanished-files.js";

const NOTES = "refs/notes/";

export async function findLostWithFolder(
  comparison: Comparison,
  part: WatchedPart,
  findings: Findings,
): Promise<void> {
  const { path, repository, state, objects, logs } = part;
  const isReplaced = watchFolder(comparison.list("git-folder", path), part);
  const [branches, tags, stashes, heads] = (["branches", "tags", "stashes", "heads"] as const).map((kind) =>
    comparison.list(kind, path),
  );
  const rewound: string[] = [];
  for (const ref of state.refs) {
    if (!("id" in ref) || ![BRANCHES, NOTES].some((prefix) => ref.name.startsWith(prefix))) continue;
    branches.addNamed(ref.name, ref.id);
    const formerId = isReplaced && branches.earlier(ref.name)?.value;
    if (formerId && !(await objects.descendsFrom(ref.id, formerId))) rewound.push(ref.name);
  }
  for (const [, id] of movesIn(logs.get(STASH) ?? Buffer.alloc(0))) stashes.add(id);
  for (const head of [...state.refs.filter(({ name }) => name === "HEAD"), ...state.otherHeads])
    if ("id" in head) heads.add(head.id, head.id);
  // `watchRefs` has recorded the tags of the main repository, and they may be many.
  const movedTags = isReplaced || path !== "" ? watchTags(tags, state.refs) : [];
  if (!isReplaced) return;
  const goneBranches = branches.gone();
  const goneHeads = heads.gone().map(({ value }) => value as string);
  const lost = [
    ...[...rewound, ...movedTags].map((name) => `what ${name} had`),
    ...goneBranches.flatMap(({ name }) => name ?? []),
    ...counted(goneBranches.filter(({ name }) => !name).length, "branch", "branches"),
    ...counted(tags.gone().length, "tag", "tags"),
    ...counted(stashes.gone().length, "stash", "stashes"),
    ...goneHeads.filter((id) => objects.present([id]).length === 0).map((id) => `${id}, where a HEAD was`),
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
function watchFolder(list: SeenList, { repository: { fs, commonDir }, logs }: WatchedPart): boolean {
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
  // A clone that is copied over the folder leaves both as they were, but its log of HEAD begins with its own line.
  const cloneLine = /^.*\tclone: /.exec(logs.get("HEAD")?.toString("latin1", 0, 1024) ?? "")?.[0];
  const [formerClone, clone] = [list.earlier("clone")?.value, list.digestOf(cloneLine ?? "")];
  list.add("clone", clone);
  return changes[0] || (cloneLine !== undefined && formerClone !== undefined && formerClone !== clone);
}
