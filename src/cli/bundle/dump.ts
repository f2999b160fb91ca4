import { isatty } from "node:tty";
import { GitbaleError } from "../../base/core/errors.js";
import { counted, sized } from "../../base/core/format.js";
import { nodeFs } from "../../base/fs/file-system.js";
import { ignoredOption } from "../../base/jobs/ignored-option.js";
import type { AdviceOptions } from "../../base/jobs/job.js";
import { writeOutputFile } from "../../base/jobs/output-file.js";
import { dumpInto } from "../../transfer/dump/dump.js";
import type { DumpOptions, DumpResult } from "../../transfer/dump/job.js";
import type { Console } from "../shared/console.js";
import { isSameFile, isStandardOutput } from "../shared/same-file.js";
import { sourceNamed } from "../shared/standard-input.js";
import { withWarnings } from "../shared/with-warnings.js";
import type { FlagsOf } from "./bundle-commands.js";

type Flags = FlagsOf<"dump">;

export async function run(flags: Flags, refs: string[], console: Console): Promise<number> {
  const { repository, exclude, omit, filter, reproducible } = flags;
  const output = flags.output === undefined || isStandardOutput(flags.output) ? undefined : flags.output;
  if (output && flags.since?.some((earlier) => isSameFile(earlier, output))) {
    throw new GitbaleError(
      "USAGE",
      `${output} is what the increment builds on, so it must stay; write to another file`,
    );
  }
  if (output && flags.from && isSameFile(flags.from, output))
    throw new GitbaleError("USAGE", `${output} is the backup, so it must stay; write to another file`);
  if (!output && console.json)
    throw new GitbaleError("USAGE", "--json needs -o FILE, because the bundle takes standard output");
  if (!output && isatty(1))
    throw new GitbaleError("USAGE", "a bundle is not for a terminal; redirect it, or use -o FILE");
  const since = flags.since?.map((name) => sourceNamed(name, "name the earlier bundle"));
  const options = { ...console.jobOptions, repository, refs, exclude, omit, since, filter, reproducible };
  const dumpThrough = await dumperOf(flags, options);
  if (output) {
    const result = await writeOutputFile(nodeFs, output, options.signal, dumpThrough);
    return console.report(result, () => [`Wrote ${output}: ${summary(result)}`]);
  }
  const result = await dumpThrough((bytes) => console.write(bytes));
  console.remark(`Dumped ${summary(result)}`);
  return console.report(result, () => []);
}

async function dumperOf(
  { from, name, snapshot, at, identity }: Flags,
  options: DumpOptions & AdviceOptions,
): Promise<(write: (bytes: Buffer) => void | Promise<void>) => Promise<DumpResult>> {
  if (from === undefined && (name ?? snapshot ?? at) !== undefined)
    throw new GitbaleError("USAGE", "--name, --snapshot and --at pick from a store; name one with --from");
  if (from === undefined) {
    const isTyped = identity !== undefined && !options.quietFlags?.includes("--identity");
    const ignored = isTyped ? [ignoredOption("--identity", "without --from")] : [];
    return async (write) => withWarnings(await dumpInto(options, write), ignored);
  }
  if (options.repository !== undefined) throw new GitbaleError("USAGE", "give -r or --from, not both");
  const { dumpSnapshotInto } = await import("../../backup/restore/dump-snapshot.js");
  const store = sourceNamed(from, "name the store");
  return (write) => dumpSnapshotInto({ ...options, store, name, snapshot, at, identities: identity }, write);
}

function summary({ refs, objects, prerequisites, bytes }: DumpResult): string {
  const needs = prerequisites.length > 0 ? `, ${counted(prerequisites.length, "prerequisite")}` : "";
  return `${counted(refs.length, "ref")}, ${counted(objects, "object")}${needs}, ${sized(bytes)}`;
}
