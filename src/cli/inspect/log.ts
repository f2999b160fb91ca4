import { isatty } from "node:tty";
import { GitbaleError } from "../../base/core/errors.js";
import { commitChanges } from "../../inspect/diff/changes.js";
import { patchOf } from "../../inspect/diff/patch.js";
import { commitLines, searchedText, walkLog } from "../../inspect/history/log.js";
import { searchPattern } from "../../inspect/history/search.js";
import type { Commit } from "../../inspect/read/commits.js";
import { gather, type Line, type Slow, textOf } from "../../inspect/read/lines.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./inspect-commands.js";
import { logScope } from "./log-scope.js";
import { withReaderAt } from "./uncommitted.js";
import { joinLines, patchOptions } from "./with-source.js";

interface Entry {
  commit: Commit;
  patch: Iterable<Line | undefined>;
}

export function run(flags: FlagsOf<"log">, [typed]: string[], console: Console): Promise<number> {
  const pattern = flags.search === undefined ? undefined : searchPattern(flags.search);
  return withReaderAt(flags, typed, console, async (source) => {
    const { job, reader } = source;
    const { start, path, excluded } = await job.run(logScope(source, flags, typed));
    for (const name of ["text", "ignore-space", "context"] as const)
      if (!flags.patch && flags[name] !== undefined) job.ignoreOption(`--${name}`, "without --patch");

    const options = { ...patchOptions(flags), joinsLines: !pattern && !isatty(1) };

    function* entries(): Slow<Entry> {
      let left = flags.limit || Infinity;
      let isKnownPath = false;
      for (const commit of walkLog(reader, start, { path, withMerged: flags.merged })) {
        yield undefined;
        if (!commit) continue;
        isKnownPath = true;
        if (excluded.has(commit.id)) {
          // With --merged the walk follows all parents. So go on past an excluded commit: a merged branch may still
          // have commits that are not excluded.
          if (flags.merged) continue;
          return;
        }
        const patch = (): Iterable<Line | undefined> =>
          flags.patch ? patchOf(reader, commitChanges(reader, commit, path), options) : [];
        if (
          pattern &&
          !searchedText(commit).some((text) => pattern.test(text)) &&
          !(yield* hasMatch(patch(), pattern))
        )
          continue;
        yield { commit, patch: patch() };
        if (--left === 0) return;
      }
      if (isKnownPath) return;
      let advice = "-c starts elsewhere, such as on another branch";
      for (const commit of walkLog(reader, start, { withMerged: true })) {
        yield undefined;
        if (!commit || !reader.find(commit.tree, path)) continue;
        advice = `commit ${commit.id}, which was merged in, has it: start there with -c`;
        break;
      }
      throw new GitbaleError("NOT_FOUND", `this history of ${start.id} has no '${path}'; ${advice}`);
    }

    function* lines(): Slow<Line> {
      for (const entry of entries()) {
        if (entry) yield* commitLines(reader, entry.commit, true);
        yield* entry?.patch ?? [undefined];
        if (entry && flags.patch) yield [];
      }
    }

    if (!console.json) return void (await console.printStyled(job, lines()));
    const commits: object[] = [];
    for (const { commit, patch } of await job.run(gather(entries())))
      commits.push(
        flags.patch ? { ...commit.toJSON(), patch: joinLines(await job.run(gather(patch))) } : commit,
      );
    return { commits };
  });
}

function* hasMatch(lines: Iterable<Line | undefined>, pattern: RegExp): Generator<undefined, boolean> {
  for (const line of lines) {
    if (line && pattern.test(textOf(line))) return true;
    if (!line) yield;
  }
  return false;
}
