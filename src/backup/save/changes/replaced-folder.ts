/**
 * Notices the refs, stashes and detached HEADs that are lost when the Git folder is replaced, as by a fresh clone.
 * While the folder stays the same, such losses go unreported, as Git's own commands remove refs and stashes every
 * day.
 */
import { listed } from "../../../base/core/errors.js";
import { counted } from "../../../base/core/format.js";
import { groupBy } from "../../../base/core/grouping.js";
import type { Findings } from "../../../base/findings/findings.js";
import { statusOf } from "../../../base/fs/file-system.js";
import { movesIn } from "../../../format/refs/log-text.js";
import { BRANCHES, namespaceOf, REMOTES, TAGS } from "../../../format/refs/names.js";
import { idsOfRefs } from "../../../store/records/state.js";
import type { Comparison, SeenList } from "../source/comparison.js";
import { ORIGIN, watchTags } from "./rewritten-refs.js";
import { STASH, type WatchedPart } from "./vanished-files.js";

/**
 * A ref namespace with more refs than this is not checked for lost refs, as a forge may keep a ref for each pull
 * request. Branches and notes are always checked.
 */
const MOST_IN_NAMESPACE = 1000;
const NOTES = "refs/notes/";

/** These refs only mirror origin, so a fresh clone rightly lacks those that origin has deleted. */
const MIRRORS = [ORIGIN, "refs/prefetch/"];

export async function findLostWithFolder(
  comparison: Comparison,
  part: WatchedPart,
  findings: Findings,
): Promise<void> {
  const { path, repository, state, objects, logs } = part;
  const isReplaced = watchFolder(comparison.list("git-folder", path), part);
  const [refs, tags, stashes, heads] = (["refs", "tags", "stashes", "heads"] as const).map((kind) =>
    comparison.list(kind, path),
  );
  const direct = state.refs.filter((ref) => "id" in ref);
  const rewound: string[] = [];
  for (const [namespace, group] of groupBy(direct, ({ name }) => namespaceOf(name))) {
    if (namespace === TAGS) continue;
    const isWatched = [BRANCHES, NOTES].includes(namespace) || group.length <= MOST_IN_NAMESPACE;
    for (const { name, id } of group) {
      if (!isWatched || MIRRORS.some((start) => name.startsWith(start))) refs.excuse(name);
      else if (name === STASH) stashes.add(id);
      // For HEAD and the remote-tracking branches of remotes other than origin, only the commit is compared, not the
      // name.
      else if (name === "HEAD" || namespace === REMOTES) heads.add(id, id);
      else {
        refs.addNamed(name, id);
        const formerId = isReplaced && refs.earlier(name)?.value;
        if (formerId && formerId !== id && !(await objects.descendsFrom(id, formerId))) rewound.push(name);
      }
    }
  }
  for (const [, id] of movesIn(logs.get(STASH) ?? Buffer.alloc(0))) stashes.add(id);
  for (const { id } of state.otherHeads) heads.add(id, id);
  // The main repository's tags were recorded by `watchRefs` already. There may be many tags, so they are compared again
  // only if the Git folder was replaced.
  const movedTags = isReplaced || path !== "" ? watchTags(tags, state.refs) : [];
  if (!isReplaced) return;

  for (const name of part.omitted) (name.startsWith(TAGS) ? tags : refs).excuse(name);

  // A local branch does not count as lost if origin's branch of the same name has all its commits.
  for (const { name, id } of direct.filter((ref) => ref.name.startsWith(ORIGIN))) {
    const branch = name.replace(ORIGIN, BRANCHES);
    const formerId = refs.earlier(branch)?.value;
    if (formerId && (await objects.descendsFrom(id, formerId))) refs.excuse(branch);
  }
  const goneRefs = refs.gone();
  const unnamed = goneRefs.filter(({ name }) => !name).length;
  const goneHeads = heads.gone().map(({ value }) => value as string);
  const present = new Set(objects.present(goneHeads));
  const unreached = new Set(await objects.unreached([...present], [...idsOfRefs(state.refs), ...state.held]));
  const lost = [
    ...[...rewound, ...movedTags].map((name) => `what ${name} had`),
    ...goneRefs.flatMap(({ name }) => name ?? []),
    unnamed > 0 ? counted(unnamed, "branch or other ref", "branches or other refs") : [],
    tags.hasGone ? counted(tags.gone().length, "tag") : [],
    stashes.hasGone ? counted(stashes.gone().length, "stash", "stashes") : [],
    ...goneHeads
      .filter((id) => !present.has(id) || unreached.has(id))
      .map((id) => `${id}, where a HEAD or a remote's branch was`),
  ].flat();
  if (lost.length === 0) return;
  const { commonDir } = repository;
  findings.add(
    "refs-gone",
    commonDir,
    `${commonDir} was made anew since the last backup, and lacks:${listed(lost)}`,
  );
}

/**
 * Records the Git folder's creation time, its inode, and the "clone:" line of HEAD's reflog. Returns whether the last
 * backup saw a different folder.
 */
function watchFolder(list: SeenList, { repository: { fs, commonDir }, logs }: WatchedPart): boolean {
  const status = statusOf(fs, commonDir);
  // A file system that keeps no creation time reports zero, or the time of the last change.
  const birth = status?.birthtimeMs !== status?.ctimeMs && status?.birthtimeMs;
  // The inode decides only if the creation time is unknown, as a new folder often gets the inode of a folder that was
  // just removed.
  const changes = Object.entries({ birth, inode: status?.ino }).flatMap(([name, value]) => {
    if (!value) return [];
    const [former, present] = [list.earlier(name)?.value, list.digestOf(String(value))];
    list.add(name, present);
    return former === undefined ? [] : former !== present;
  });
  // Copying a clone over the folder changes neither creation time nor inode. But HEAD's reflog then begins with a
  // different "clone:" line.
  const cloneLine = /^.*\tclone: /.exec(logs.get("HEAD")?.toString("latin1", 0, 1024) ?? "")?.[0];
  const [formerClone, clone] = [list.earlier("clone")?.value, list.digestOf(cloneLine ?? "")];
  list.add("clone", clone);
  return changes[0] || (cloneLine !== undefined && formerClone !== undefined && formerClone !== clone);
}
