import { createInterface } from "node:readline";
import { fetchSnapshot } from "../../backup/fetch/fetch-snapshot.js";
import { unrestoredContent, unsavedRefs } from "../../backup/restore/left-behind.js";
import { GitbaleError } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import { flagWith, forShell } from "../../base/findings/remedy.js";
import { Job } from "../../base/jobs/job.js";
import { finalName, resolveRef } from "../../format/refs/ref-store.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { refValues } from "../../store/records/state.js";
import type { Console } from "../shared/console.js";
import { DONE } from "../shared/exit-codes.js";
import { openAddress, type Snapshot } from "./address.js";
import { HelperOptions } from "./options.js";

/**
 * The helper cannot push. It announces `push` anyway, so that Git passes a push on and the helper can refuse it with a
 * reason.
 */
const CAPABILITIES = ["fetch", "push", "option", "object-format", "check-connectivity"];

/** Runs the helper. Git passes two operands: the remote's name and its address. */
export async function run(operands: string[], console: Console): Promise<number> {
  if (operands.length !== 2 || process.stdin.isTTY)
    throw new GitbaleError(
      "USAGE",
      "git-remote-bale is for Git to run, as in: git clone bale::STORE#NAME@WHEN FOLDER",
    );
  const options = new HelperOptions();
  const job = new Job({
    ...console.jobOptions,
    onProgress: (progress) => options.has("progress") && console.jobOptions.onProgress?.(progress),
  });
  await job.finish(() => serve(job, console, options, operands[1]));
  return DONE;
}

/** Answers Git's commands. An empty line ends a batch of `fetch` commands, or the whole session if no batch is open. */
async function serve(job: Job, console: Console, options: HelperOptions, address: string): Promise<void> {
  // The snapshot is chosen once, so that a backup which ends between `list` and `fetch` changes nothing.
  let chosen: Snapshot | undefined;
  const snapshot = async (): Promise<Snapshot> => (chosen ??= await openAddress(job, address));
  const answer = (lines: string[]): Promise<void> => {
    // Remove the findings from the job as they are shown, so that a later failure does not show them again.
    console.showFindings(job.findings.all.splice(0));
    return console.print(lines);
  };
  const wanted = new Set<string>();
  const lines = createInterface({ input: process.stdin, signal: job.signal });
  job.defer(() => process.stdin.destroy());
  for await (const line of lines) {
    const [command, first, second] = line.split(" ");
    if (command === "fetch") wanted.add(first);
    else if (command === "option") await answer([options.set(first, second)]);
    else if (line === "capabilities") await answer([...CAPABILITIES, ""]);
    else if (line === "list") await answer([...listRefs(job, options, await snapshot()), ""]);
    else if (line === "list for-push" || command === "push")
      throw new GitbaleError(
        "REFUSED",
        "a backup is read only, so nothing can be pushed to it; gitbale backup takes a new snapshot",
      );
    else if (line !== "")
      throw new GitbaleError("UNSUPPORTED", `Git has sent the unknown command '${command}'`);
    else if (wanted.size === 0) return;
    else {
      await answer([...(await fetchObjects(job, options, await snapshot(), [...wanted])), ""]);
      wanted.clear();
    }
  }
}

/** The answer to `list`: a line for each ref of the snapshot. */
function listRefs(job: Job, options: HelperOptions, { manifest, state }: Snapshot): string[] {
  job.findings.adopt(unsavedRefs(state));
  const values = refValues(state.parts[0].refs);
  const refs = [...values.keys()].flatMap((name) => {
    const [id, target] = [resolveRef(values, name), finalName(values, name)];
    return id ? `${target === name ? id : `@${target}`} ${name}` : [];
  });
  return options.has("object-format") ? [`:object-format ${manifest.parts[0].hash}`, ...refs] : refs;
}

/** Installs the `wanted` objects in the repository that Git has named in GIT_DIR, and returns the answer to `fetch`. */
async function fetchObjects(
  job: Job,
  options: HelperOptions,
  snapshot: Snapshot,
  wanted: string[],
): Promise<string[]> {
  const { storedRepository, manifest, state } = snapshot;
  const fetched = await fetchSnapshot(job, Repository.open(job, undefined), {
    storedRepository,
    manifest,
    state: state.parts[0],
    wanted,
    followsTags: options.has("followtags"),
    refetches: options.has("refetch"),
    mayMakeShallow:
      options.has("update-shallow") || (options.has("cloning") && !options.has("rejectshallow")),
  });
  if (!fetched) return [];
  await warnOfLfs(job, options, snapshot);
  if (options.has("cloning")) job.findings.adopt(unrestoredContent(state));
  const isChecked = options.has("check-connectivity") && fetched.isSelfContained;
  // A `lock` line names the pack's `.keep` file. The protocol cannot quote a newline, so the line is left out if that
  // path has one. The `.keep` file still protects the pack.
  return fetched.stem.includes("\n")
    ? []
    : [`lock ${fetched.stem}.keep`, ...(isChecked ? ["connectivity-ok"] : [])];
}

async function warnOfLfs(job: Job, options: HelperOptions, snapshot: Snapshot): Promise<void> {
  const { location, storedRepository, manifest, state } = snapshot;
  const count = state.parts[0].lfsCount ?? (await storedRepository.readLfsList(manifest.parts[0].lfs)).length;
  if (count === 0) return;
  const mend = ["gitbale", "mend", "--from", location.address, ...flagWith("--name", storedRepository.name)];
  const checkout = options.has("cloning")
    ? ". If the checkout fails for want of them, clone again with GIT_LFS_SKIP_SMUDGE=1"
    : "";
  job.findings.add(
    "not-restored",
    "LFS files",
    `the snapshot has ${counted(count, "LFS file")}, which Git does not fetch${checkout}. To get them, run this in the repository:\n  ${mend.map(forShell).join(" ")} && git lfs checkout`,
  );
}
