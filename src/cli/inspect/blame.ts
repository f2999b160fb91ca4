import { Blame, blameLine, type Origin } from "../../inspect/history/blame.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./inspect-commands.js";
import { withReaderAt } from "./uncommitted.js";

export function run(flags: FlagsOf<"blame">, [typed]: string[], console: Console): Promise<number> {
  return withReaderAt(flags, typed, console, async ({ job, reader, revisions }) => {
    const start = await job.run(revisions.commit(flags.commit));
    const blame = new Blame(reader, start, revisions.path(start, typed));
    job.startPhase("Tracing lines", blame.texts.length);
    await job.run(blame.run(job));
    if (!console.json)
      return void (await console.printStyled(
        job,
        blame.texts.map((_, line) => blameLine(blame, line)),
      ));
    const origins = blame.origins as Origin[];
    return {
      lines: origins.map(({ commit, path, line }, i) => ({
        commit: commit.id,
        path,
        line: line + 1,
        text: blame.texts[i],
      })),
      commits: [...new Map(origins.map(({ commit }) => [commit.id, commit])).values()],
    };
  });
}
