/**
 * Lists (`-l`) or deletes (`-X`) the backups that `rebase` and `histedit` leave. A backup is a ref that points at the
 * branch's old tip, and has the new tip's id in its name.
 */
import { GitbaleError } from "../../base/core/errors.js";
import { BRANCHES } from "../../format/refs/names.js";
import { subjectOf } from "../../inspect/read/commits.js";
import { BACKUP_REFS } from "../operations/rewrite.js";
import { forkPoint } from "../repository/ancestry.js";
import { CommitLines, shortDate, userName } from "../text/commit-lines.js";
import type { InRepository } from "./context.js";
import { deleteRefs, newestFirst } from "./refs.js";

export function listOrDeleteBackups(context: InRepository, command: string): void {
  const { terminal, options, repository } = context;
  const wanted = options.expectOperands(0, 1)[0]?.replace(BRANCHES, "");
  const namespace = `${BACKUP_REFS}/${command}`;
  const backups = newestFirst(repository, repository.refsBelow(namespace))
    .map((ref) => ({
      ref,
      branch: ref.slice(namespace.length + 1, ref.lastIndexOf("/")),
      tip: ref.slice(ref.lastIndexOf("/") + 1),
    }))
    .filter(({ branch }) => wanted === undefined || branch === wanted);
  if (wanted !== undefined && backups.length === 0)
    throw new GitbaleError("NOT_FOUND", `no ${command} of '${wanted}' has left a backup`);
  if (options.has("X"))
    return void deleteRefs(
      context,
      backups.map(({ ref }) => ref),
    );
  const lines = new CommitLines(repository);
  const brief = (id: string): string => {
    const commit = repository.commit(id);
    return ` ${shortDate(commit.committer.time)} ${userName(commit.author)}  ${subjectOf(commit)}`;
  };
  for (const { ref, branch, tip } of backups) {
    const old = repository.tipOf(ref);
    terminal.print(
      ...lines.entry(repository.commit(old), `commit ${old} (formerly ${branch})`),
      `has become commit ${lines.named(tip)}`,
    );
    // The new tip may have been pruned, if the branch was later rewritten again.
    if (!repository.reader.has(tip)) continue;
    terminal.print(brief(tip));
    const fork = forkPoint(repository, old, tip);
    if (fork && fork !== old && fork !== tip)
      terminal.print(`history forked at ${lines.named(fork)}`, brief(fork));
  }
}
