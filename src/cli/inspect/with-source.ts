/**
 * Opens the repository, bundle or snapshot that a command such as `log` or `cat` reads, and reports the command's
 * result.
 */

import { warnOfUnusedIdentity } from "../../backup/restore/unused-identity.js";
import type { Job } from "../../base/jobs/job.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import type { PatchOptions } from "../../inspect/diff/patch.js";
import { Revisions } from "../../inspect/history/revisions.js";
import { type Line, textOf } from "../../inspect/read/lines.js";
import { Reader } from "../../inspect/read/reader.js";
import { type SourceOptions, Sources } from "../../sources/sources.js";
import type { Console } from "../shared/console.js";
import { sourceNamed } from "../shared/standard-input.js";
import type { PatchFlags, SourceFlags } from "./inspect-commands.js";

export interface OpenedSource {
  job: Job;
  reader: Reader;
  revisions: Revisions;
  /** Set if the source is a snapshot. */
  snapshot: Sources["chosenSnapshot"];
}

/** A command's result for `--json`, or `undefined` if the command has printed its output itself. */
export type Outcome = (object & { skipped?: SkippedRef[] }) | undefined;

function sourceOptions({ repository, from, name, snapshot, at, identity }: SourceFlags): SourceOptions {
  const streams = from?.map((each) => sourceNamed(each, "pipe a bundle or an archive in, or name one"));
  return { repository, from: streams, name, snapshot, at, identities: identity };
}

export function patchOptions({ text, "ignore-space": ignoresSpace, context }: PatchFlags): PatchOptions {
  return { asText: text, ignoresSpace, context };
}

export function withSources<T extends Outcome>(
  flags: SourceFlags,
  console: Console,
  body: (sources: Sources) => Promise<T>,
  inWords: (result: T) => string[] = () => [],
): Promise<number> {
  return Sources.use({ ...console.jobOptions, ...sourceOptions(flags) }, async (sources) => {
    const result = await body(sources);
    const { job, store, chosenSnapshot } = sources;
    if (flags.identity && !store) job.ignoreOption("--identity", "unless --from names a store");
    if (chosenSnapshot) warnOfUnusedIdentity(job, { identities: flags.identity }, [chosenSnapshot[1]]);
    return console.report({ ...result, ...job.findings.reported }, () => inWords(result));
  });
}

export function withReader<T extends Outcome>(
  flags: SourceFlags,
  console: Console,
  body: (source: OpenedSource) => Promise<T>,
  inWords?: (result: T) => string[],
): Promise<number> {
  const look = async (sources: Sources): Promise<T> => {
    const { job, folder } = sources;
    const reader = await Reader.open(await sources.chosen());
    return body({
      job,
      reader,
      revisions: new Revisions(reader, job.findings, folder),
      snapshot: sources.chosenSnapshot,
    });
  };
  return withSources(flags, console, look, inWords);
}

export function joinLines(lines: Line[]): string {
  return lines.map((line) => `${textOf(line)}\n`).join("");
}
