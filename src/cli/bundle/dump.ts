import { isatty } from "node:tty";
import { GitbaleError } from "../../base/core/errors.js";
import { counted, sized } from "../../base/core/format.js";
import { nodeFs } from "../../base/jobs/job.js";
import { writeOutputFile } from "../../base/jobs/output-file.js";
import { dumpInto } from "../../transfer/dump/dump.js";
import type { DumpOptions, DumpResult } from "../../transfer/dump/job.js";
import type { Console } from "../shared/console.js";
import { isSameFile, isStandardOutput } from "../shared/same-file.js";
import { sourceNamed } from "../shared/standard-input.js";

interface Flags extends Pick<DumpOptions, "repository" | "exclude" | "omit" | "filter" | "reproducible"> {
  output?: string;
  since?: string[];
}

export async function run(flags: Flags, refs: string[], console: Console): Promise<number> {
  const { repository, exclude, omit, filter, reproducible } = flags;
  const output = flags.output === undefined || isStandardOutput(flags.output) ? undefined : flags.output;
  if (output && flags.since?.some((earlier) => isSameFile(earlier, output))) {
    throw new GitbaleError(
      "USAGE",
      `${output} is what the increment builds on, so it must stay; write to another file`,
    );
  }
  if (!output && console.json)
    throw new GitbaleError("USAGE", "--json needs -o FILE, because the bundle takes standard output");
  if (!output && isatty(1))
    throw new GitbaleError("USAGE", "a bundle is not for a terminal; redirect it, or use -o FILE");
  const since = flags.since?.map((name) => sourceNamed(name, "name the earlier bundle"));
  const options = { ...console.jobOptions, repository, refs, exclude, omit, since, filter, reproducible };
  if (output) {
    const result = await writeOutputFile(nodeFs, output, options.signal, (write) => dumpInto(options, write));
    return console.report(result, () => [`Wrote ${output}: ${summary(result)}`]);
  }
  const result = await dumpInto(options, (bytes) => console.write(bytes));
  console.remark(`Dumped ${summary(result)}`);
  return console.report(result, () => []);
}

function summary({ refs, objects, prerequisites, bytes }: DumpResult): string {
  const needs = prerequisites.length > 0 ? `, ${counted(prerequisites.length, "prerequisite")}` : "";
  return `${counted(refs.length, "ref")}, ${counted(objects, "object")}${needs}, ${sized(bytes)}`;
}
