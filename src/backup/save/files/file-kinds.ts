/** Sorts the files of a Git folder, by their exact names, into the kinds that decide how a backup treats them. */
import { isTurnToClear } from "../../../base/durable/lock-files.js";
import { isTemporaryAmongObjects, isTemporaryName } from "../../../base/durable/temporary-names.js";

/**
 * - `git`: saved in another way and rebuilt by a restore, or of use only to a running program.
 * - `operation`: the state of a merge, a rebase or the like, which belongs to one work tree.
 * - `folder`: a folder of Git's own, in which other files may lie.
 * - `stray`: an unknown file among the objects or reftables, where a restore writes only what it has verified. The
 *   folder of damaged files that `gitbale mend` leaves is `stray` too.
 * - `other`: config, hooks, and whatever else someone has put there.
 */
export type FileKind = "git" | "operation" | "folder" | "stray" | "other";

/** The folder below a Git folder into which `gitbale mend` moves damaged files. */
export const DAMAGED_FILES = "gitbale-damaged";

const anyOf = (...patterns: string[]): RegExp => new RegExp(`^(${patterns.join("|")})$`, "s");

const OPERATION = [
  "(ORIG|MERGE|CHERRY_PICK|REVERT|REBASE|BISECT)_HEAD|AUTO_MERGE|MERGE_(MSG|MODE|RR|AUTOSTASH)|SQUASH_MSG",
  "(COMMIT|TAG|NOTES)_EDITMSG|BISECT_(ANCESTORS_OK|EXPECTED_REV|FIRST_PARENT|LOG|NAMES|RUN|START|TERMS)",
  "NOTES_MERGE_(PARTIAL|REF|WORKTREE)|rebase-(merge|apply)|sequencer",
].join("|");

const LOCKABLE = "HEAD|FETCH_HEAD|index|index\\.stash\\.\\d+|packed-refs|shallow|gc\\.(pid|log)";

const IS_OPERATION = anyOf(`(${OPERATION})(/.*)?`);
const IS_FOLDER = anyOf("objects(/pack|/info)?|reftable|logs|lfs|modules|worktrees");
const IS_GITS = anyOf(
  LOCKABLE,
  `(${LOCKABLE}|${OPERATION}|config|config\\.worktree|next-index-\\d+|objects/(maintenance|schedule))\\.lock`,
  "packed-refs\\.new|commondir|gitdir|sharedindex\\.[0-9a-f]{40,64}|(sharedindex|shallow)_\\w{6}",
  "fsmonitor--daemon\\.ipc|logs/HEAD|lfs/lockcache\\.db",
  "(refs|logs/refs|fsmonitor--daemon|lfs/(objects|tmp|incomplete|cache|logs|bad))(/.*)?",
  "objects/([0-9a-f]{2}|incoming-\\w+|loose-object-idx|object-map)(/.*)?",
  "objects/info/(packs|alternates|gitbale-(full-repack|lost-ref)|commit-graphs?(\\.lock)?)",
  "objects/pack/(multi-pack-index[^/]*|[^/]*\\.(pack|idx|rev|bitmap|mtimes|promisor|keep))",
  "reftable/(tables\\.list|[^/]*\\.(ref|log|temp))(\\.\\w+)?",
  "(objects(/pack|/info)?|reftable|logs|lfs|modules|worktrees)/(\\.DS_Store|Thumbs\\.db|desktop\\.ini)",
);

/** Classifies a file by its `path`, which is relative to the Git folder and has forward slashes. */
export function kindOfFile(path: string): FileKind {
  if (IS_FOLDER.test(path)) return "folder";
  if (path === DAMAGED_FILES) return "stray";
  if (IS_OPERATION.test(path)) return "operation";
  const name = path.slice(path.lastIndexOf("/") + 1);
  if (IS_GITS.test(path) || isTemporaryName(name) || isTurnToClear(name)) return "git";
  if (path.startsWith("objects/")) return isTemporaryAmongObjects(name) ? "git" : "stray";
  return path.startsWith("reftable/") ? "stray" : "other";
}

/**
 * The top-level names that must not go into the tar archive of a Git folder's files, in any letter case. gitbale
 * releases that read store format 1 refuse an archive with such a name.
 */
const NOT_IN_ARCHIVE = new RegExp(
  anyOf(
    "objects|refs|reftable|packed-refs(\\.new)?|shallow|logs|lfs|modules|worktrees|commondir|gitdir|locked",
    "(.*_)?HEAD|index|sharedindex\\..*|rebase-(merge|apply)|sequencer|(MERGE|BISECT|NOTES_MERGE)_.*|AUTO_MERGE",
    ".*_(EDIT)?MSG|gc\\.(pid|log)|fsmonitor--daemon.*|.*\\.lock|\\..*tmp-.*|gitbale-.*",
  ),
  "is",
);

/**
 * Whether a path below a Git folder may go into the archive of files. Reflogs do not pass this test; `Archive.addLog`
 * adds them.
 */
export function fitsArchive(path: string): boolean {
  return !NOT_IN_ARCHIVE.test(path.split("/", 1)[0]);
}

export function isConfigFile(path: string): boolean {
  return path === "config" || path === "config.worktree";
}
