/**
 * Notices a ref whose file has been lost. Git moves and deletes a ref together with its reflog, so a reflog that no
 * longer matches its ref reveals the loss.
 */
import { join, posix } from "node:path";
import type { Findings } from "../../../base/findings/findings.js";
import type { Remedy } from "../../../base/findings/remedy.js";
import { linkStatusOf } from "../../../base/fs/file-system.js";
import { movesIn } from "../../../format/refs/log-text.js";
import { targetOf } from "../../../format/refs/ref-store.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import type { Comparison } from "../source/comparison.js";
import { STASH, type WatchedPart } from "./vanished-files.js";

/** A ref is recorded with this value if it points at the last id in its reflog. */
const IN_STEP = "in step";

export function findVanishedRefs(
  comparison: Comparison,
  { path, repository, refs, logs }: WatchedPart,
  findings: Findings,
): void {
  if (repository.refFormat !== "files") return;
  const list = comparison.list("logged-refs", path);
  const report = (name: string, id: string, what: string): void =>
    findings.add("broken-ref", posix.join(path, name), `${what}. To put it back`, {
      id,
      remedy: commandToRestoreRef(repository.commonDir, name, id, refs.values.get(name)),
    });
  const unreadable = new Set(refs.broken.map(({ name }) => name));
  for (const [name, log] of logs) {
    const [value, id] = [refs.values.get(name), lastIdIn(log)];
    if (value === undefined && !unreadable.has(name)) continue;
    if (!value || !id || targetOf(value)) list.add(name);
    else if (value === id) list.add(name, IN_STEP);
    else if (list.earlier(name)?.value === IN_STEP && hasFallenBack(repository, name, value, log)) {
      list.add(name, IN_STEP);
      report(name, id, "the ref's file is gone, so it has fallen back to an older value in packed-refs");
    } else list.add(name);
  }
  for (const gone of list.gone(logs.keys())) {
    const log = gone.name === undefined ? undefined : logs.get(gone.name);
    const id = log && lastIdIn(log);
    if (!gone.name || !id) continue;
    list.keepMissing(gone);
    report(gone.name, id, "the ref is gone, though its log is there");
  }
}

function commandToRestoreRef(gitDir: string, name: string, id: string, present = '""'): Remedy {
  if (name !== STASH) return ["git", "--git-dir", gitDir, "update-ref", name, id];
  // `update-ref` adds a line to the reflog, which would list the newest stash twice, so the command deletes that line.
  // `update-ref` also gets the ref's present value. If the user repeats the command, it then fails before it can delete
  // a real stash.
  const git = 'git --git-dir "$0"';
  return [
    "sh",
    "-c",
    `${git} update-ref ${STASH} ${id} ${present} && ${git} reflog delete ${STASH}@{0}`,
    gitDir,
  ];
}

/** The last id in a reflog. Returns `undefined` if the id is all zeros, which is how some programs log a deletion. */
function lastIdIn(log: Buffer): string | undefined {
  const lastLine = log.subarray(log.lastIndexOf("\n", -2) + 1);
  const id = (movesIn(lastLine)[0] ?? movesIn(log).at(-1))?.[1];
  return id && /[^0]/.test(id) ? id : undefined;
}

/**
 * Whether a ref has lost its loose file and shows an older value from packed-refs. A ref that a program moved without
 * logging looks different: it has a loose file, or a value that its reflog never had.
 */
function hasFallenBack(
  { fs, gitDir, refLocation }: Repository,
  name: string,
  value: string,
  log: Buffer,
): boolean {
  const isLoose = [refLocation.commonDir, gitDir].some((folder) =>
    linkStatusOf(fs, join(folder, name))?.isFile(),
  );
  return !isLoose && movesIn(log).some((move) => move.includes(value));
}
