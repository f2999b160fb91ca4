/**
 * Notices the refs, stashes and detached HEADs that are lost when another Git folder takes the place of the last one, as a
 * fresh clone does. Within one folder such losses go unreported, as Git's own commands remove those things every day.
 */
import { listed } from "../../../base/core/errors.js";
import type { Findings } from "../../../base/findings/findings.js";
import { statusOf } from "../../../base/fs/file-system.js";
import { movesIn } from "../../../format/refs/log-text.js";
import { BRANCHES, TAGS } from "../../../format/refs/names.js";
import { idsOfRefs } from "../../../store/records/state.js";
import type { Comparison, SeenList } from "../source/comparison.js";
import { ORIGIN, watchTags } from "./rewritten-refs.js";
import { STASH, type WatchedPart } from "./vanished-files.js";

/** A forge may keep a ref for each pull request. If there are more such refs than this, only branches and tags are watched. */
const MOST_OTHER_REFS = 1000;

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
  const branches = direct.filter(({ name }) => name.startsWith(BRANCHES));
  // A fresh clone rightly lacks the branches that origin has deleted.
  const others = direct.filter(
    ({ name }) => ![BRANCHES, TAGS, ORIGIN, STASH, "HEAD"].some((start) => name.startsWith(start)),
  );
  const rewound: string[] = [];
  for (const { name, id } of others.length > MOST_OTHER_REFS ? branches : [...branches, ...others]) {
    refs.addNamed(name, id);
    const formerId = isReplaced && refs.earlier(name)?.value;
    if (formerId && formerId !== id && !(await objects.descendsFrom(id, formerId))) rewound.push(name);
  }
  for (const [, id] of movesIn(logs.get(STASH) ?? Buffer.alloc(0))) stashes.add(id);
  for (const head of [...direct.filter(({ name }) => name === "HEAD"), ...state.otherHeads])
    heads.add(head.id, head.id);
  // `watchRefs` has recorded the tags of the main repository, and they may be many.
  const movedTags = isReplaced || path !== "" ? watchTags(tags, state.refs) : [];
  if (!isReplaced) return;

  // A branch that was pushed lives on in origin's branch of the same name.
  for (const { name, id } of direct.filter((ref) => ref.name.startsWith(ORIGIN))) {
    const branch = name.replace(ORIGIN, BRANCHES);
    const formerId = refs.earlier(branch)?.value;
    if (formerId && (await objects.descendsFrom(id, formerId))) refs.excuse(branch);
  }
  const goneRefs = refs.gone();
  const goneHeads = heads.gone().map(({ value }) => value as string);
  const present = new Set(objects.present(goneHeads));
  const unreached = new Set(await objects.unreached([...present], [...idsOfRefs(state.refs), ...state.held]));
  const lost = [
    ...[...rewound, ...movedTags].map((name) => `what ${name} had`),
    ...goneRefs.flatMap(({ name }) => name ?? []),
    ...counted(goneRefs.filter(({ name }) => !name).length, "branch or other ref", "branches or other refs"),
    ...counted(tags.gone().length, "tag", "tags"),
    ...counted(stashes.gone().length, "stash", "stashes"),
    ...goneHeads.filter((id) => !present.has(id) || unreached.has(id)).map((id) => `${id}, where a HEAD was`),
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
