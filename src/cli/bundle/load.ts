import { GitbaleError } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import { nodeFs, unlessItFails } from "../../base/fs/file-system.js";
import { ignoredOption } from "../../base/jobs/ignored-option.js";
import { EmptyInput, kindOfBackupAt } from "../../format/bundle/diagnosis.js";
import type { LoadResult } from "../../transfer/load/job.js";
import { load } from "../../transfer/load/load.js";
import type { RefChange } from "../../transfer/load/ref-plan.js";
import { listBundle } from "../../transfer/verify/list.js";
import type { Console } from "../shared/console.js";
import { DONE } from "../shared/exit-codes.js";
import { sourceNamed } from "../shared/standard-input.js";
import { withWarnings } from "../shared/with-warnings.js";
import type { FlagsOf } from "./bundle-commands.js";

export async function run(flags: FlagsOf<"load">, refs: string[], console: Console): Promise<number> {
  const { repository, input, "dry-run": dryRun, force, prune, list } = flags;
  if (list === undefined) {
    const source = sourceNamed(input, "pipe a bundle in, or use -i FILE");
    const options = { ...console.jobOptions, repository, refs, dryRun, force, prune };
    const result = await load(source, options).catch((error) => {
      const isEmpty = input === undefined && error instanceof EmptyInput;
      const file =
        isEmpty && refs.find((ref) => unlessItFails(() => kindOfBackupAt(nodeFs, ref)) === "bundle");
      throw file ? new GitbaleError("USAGE", `operands name refs; to load the file ${file}, use -i`) : error;
    });
    return console.report(result, () => inWords(result));
  }
  if (refs.length > 0 || dryRun || force || prune || input) {
    throw new GitbaleError("USAGE", "-l only lists a bundle: it takes no refs, -n, -i, --force or --prune");
  }
  const header = await listBundle(sourceNamed(list, "name a bundle"), console.jobOptions);
  const ignored = repository === undefined ? [] : [ignoredOption("--repository", "with --list")];
  console.showFindings(ignored);
  await (console.json
    ? console.printJson(withWarnings(header, ignored))
    : console.print(header.refs.map(({ name, id }) => `${name}: ${id}`)));
  return DONE;
}

function inWords({ repository, created, dryRun, objects, pack, changes, head }: LoadResult): string[] {
  if (!created && !pack && changes.length === 0 && !head) return [`${repository} has all of this already`];
  const lines = created && !dryRun ? [] : changes.map(describeChange);
  if (head) lines.push(`HEAD -> ${head}`);
  const what = `${counted(objects, "object")} and ${counted(changes.length, "ref")}`;
  return [
    ...lines,
    `${dryRun ? "Would load" : "Loaded"} ${what} into ${created ? "the new repository " : ""}${repository}`,
  ];
}

function describeChange({ name, old, new: id, kind }: RefChange): string {
  return `${kind.padEnd(7)} ${name} ${[old, id].filter(Boolean).join(" -> ")}`;
}
