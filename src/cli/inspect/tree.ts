import { modeText } from "../../inspect/diff/changes.js";
import { entryLine, entryType, type ListedEntry, listTree } from "../../inspect/history/listing.js";
import { gather, type Line } from "../../inspect/read/lines.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./inspect-commands.js";
import { withReaderAt } from "./uncommitted.js";

export function run(flags: FlagsOf<"tree">, [typed = "."]: string[], console: Console): Promise<number> {
  return withReaderAt(flags, typed, console, async ({ job, reader, revisions }) => {
    const head =
      reader.source.head && flags.commit === undefined ? await job.run(revisions.commit()) : undefined;
    // If the operand is both a path and a revision, it is taken as the path.
    const isPath = head && reader.find(head.tree, revisions.path(head, typed));
    const isRevision = flags.commit === undefined && !isPath && revisions.mayBeRevision(typed);
    const commit = await job.run(revisions.commit(isRevision ? typed : flags.commit));
    const entries = listTree(
      reader,
      reader.need(commit, revisions.path(commit, isRevision ? "." : typed)),
      flags.recursive === true,
    );

    function* lines(): Generator<Line> {
      for (const entry of entries) yield entryLine(entry, flags.ids === true);
    }

    if (!console.json) return void (await console.printStyled(job, lines()));
    const describe = (entry: ListedEntry): object => ({
      path: entry.name,
      mode: modeText(entry.mode),
      type: entryType(entry),
      id: entry.id,
      target: entry.target ?? null,
    });
    return { commit: commit.id, entries: (await job.run(gather(entries))).map(describe) };
  });
}
