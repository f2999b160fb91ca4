import { isatty } from "node:tty";
import { GitbaleError } from "../../base/core/errors.js";
import { browse, checkedWords } from "../../browse/browse.js";
import type { Console } from "../shared/console.js";
import { isTerminal } from "../shared/console.js";
import type { FlagsOf } from "./inspect-commands.js";
import { patchOptions, withSources } from "./with-source.js";

export async function run(flags: FlagsOf<"browse">, typed: string[], console: Console): Promise<number> {
  const words = checkedWords(typed);
  if (!isatty(0) || !isTerminal(1))
    throw new GitbaleError(
      "USAGE",
      "browse needs a terminal; for a pipe or a script, use log, diff, blame, tree or refs",
    );
  return withSources(flags, console, async (sources) => {
    if (flags.commit !== undefined && (words[0] === "ref" || (words[0] === "diff" && words.length > 1)))
      sources.job.ignoreOption("--commit", `with ${words.join(" ")}`);
    await browse(sources, {
      words,
      commit: flags.commit,
      settings: {
        ...patchOptions(flags),
        withMerged: flags.merged,
        isPatient: process.env.TOG_DIFF_ALGORITHM?.toLowerCase() === "patience",
      },
      listsSnapshots: flags.snapshot === undefined && flags.at === undefined,
      onReady: () => console.print([]),
    });
    return undefined;
  });
}
