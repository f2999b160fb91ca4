import { selectNames } from "../../format/refs/patterns.js";
import { type ChangedRef, changedRefs, listRefs } from "../../inspect/history/refs.js";
import type { Line } from "../../inspect/read/lines.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./inspect-commands.js";
import { withSources } from "./with-source.js";

export function run(flags: FlagsOf<"refs">, patterns: string[], console: Console): Promise<number> {
  return withSources(flags, console, async (sources) => {
    const { job } = sources;
    const all = flags.changes === undefined ? [await sources.chosen()] : await sources.since(flags.changes);
    const source = all[all.length - 1];
    const names = new Set(all.flatMap(({ refs }) => [...refs.keys()]));
    const chosen = patterns.length > 0 ? selectNames(patterns, names, source.label, job.findings) : names;
    if (flags.changes !== undefined) {
      const changes = await changedRefs(job, all[0], source, (name) => chosen.has(name));
      if (!console.json) await console.printStyled(job, changes.map(changeLine));
      return { changes };
    }
    const refs = listRefs(source).filter(({ name }) => chosen.has(name));
    if (!console.json)
      await console.printStyled(
        job,
        refs.map(
          ({ name, id }): Line => [
            ["plain", `${name}: `],
            ["id", id],
          ],
        ),
      );
    job.findings.addSkipped("broken-ref", source.brokenRefs);
    return { refs, skipped: job.findings.skipped };
  });
}

function changeLine({ name, old, new: id, kind }: ChangedRef): Line {
  return [
    [kind === "made" || kind === "moved" ? "added" : "removed", kind],
    ["plain", ` ${name}: `],
    ["id", [old, id].filter(Boolean).join(" -> ")],
  ];
}
