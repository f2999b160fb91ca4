import type { RestoreResult } from "../../backup/restore/restore.js";
import { GitbaleError } from "../../base/core/errors.js";
import { counted, grouped, localTime, oneLine } from "../../base/core/format.js";
import { ignoredOption } from "../../base/jobs/ignored-option.js";
import { restore } from "../../fleet/restore-one.js";
import type { Console } from "../shared/console.js";
import { throwFailures } from "../shared/failures.js";
import { storeNamed } from "../shared/standard-input.js";
import { withWarnings } from "../shared/with-warnings.js";
import type { FlagsOf } from "./backup-commands.js";
import { forgeLoginOf } from "./forge-flags.js";
import { unusedIdentityIn } from "./unused-identity.js";

type Flags = FlagsOf<"restore">;

const FOR_A_FORGE = ["create", "forge-kind", "token-file", "token-command", "listen"] as const;

export async function run(flags: Flags, [store, destination]: string[], console: Console): Promise<number> {
  const { name, snapshot, at, bare, committed, jobs } = flags;
  const { "objects-only": objectsOnly, "dry-run": dryRun, identity: identities } = flags;
  const options = {
    ...console.jobOptions,
    destination,
    at,
    bare,
    committed,
    objectsOnly,
    dryRun,
    identities,
    ...forgeLoginOf(flags),
    listen: flags.listen,
  };
  const isForge = flags.all ? /^https?:\/\//i.test(destination) : flags.create;
  const [forgeFlag] = FOR_A_FORGE.filter((flag) => flags[flag] !== undefined);
  if (forgeFlag && !isForge)
    throw new GitbaleError(
      "USAGE",
      `--${forgeFlag} is for a restore to a forge: give --create and a repository's URL, or --all and the forge's URL`,
    );
  if (!flags.all) {
    if (flags["original-names"])
      throw new GitbaleError("USAGE", "--original-names goes with --all; without that, DEST is the name");
    const result = await restore({
      ...options,
      store: storeNamed(store),
      name,
      snapshot,
      create: flags.create,
    });
    return console.report(result, () => [inWords(result)]);
  }
  if (name !== undefined || (snapshot ?? "latest") !== "latest" || store === "-")
    throw new GitbaleError("USAGE", "--all takes neither --name, --snapshot nor a pipe");
  const { restoreAll } = await import("../../fleet/restore-all.js");
  const result = await restoreAll({ ...options, store, jobs, originalNames: flags["original-names"] });
  const { repositories, failures } = result;
  const ignored = [
    ...(snapshot !== undefined && at !== undefined ? [ignoredOption("--snapshot", "with --at")] : []),
    ...(failures.length > 0 ? [] : await unusedIdentityIn(store, identities, repositories, console)),
  ];
  const code = await console.report(withWarnings(result, ignored), () => [
    ...repositories.map(inWords),
    `${grouped(repositories.length)} ${dryRun ? "would be restored" : "restored"}, ${grouped(failures.length)} failed`,
  ]);
  throwFailures(failures);
  return code;
}

function forgeCounts({ wiki, issues, pulls, releases }: NonNullable<RestoreResult["forge"]>): string[] {
  const counts = Object.entries({ issue: issues, "pull request": pulls, release: releases });
  return [
    ...(wiki ? ["a wiki"] : []),
    ...counts.flatMap(([noun, count]) => (count > 0 ? counted(count, noun) : [])),
  ];
}

function inWords(result: RestoreResult): string {
  const { name, id, time, destination, dryRun, skipped } = result;
  const { refs, objects, lfsObjects, bare, files, uncommitted, forge } = result;
  const counts = [
    counted(refs, "ref"),
    counted(objects, "object"),
    ...(lfsObjects > 0 ? [counted(lfsObjects, "LFS object")] : []),
    ...(forge ? forgeCounts(forge) : [bare ? "bare" : counted(files, "file")]),
    ...(uncommitted ? ["uncommitted work too"] : []),
  ];
  return oneLine(
    `${dryRun ? "Would restore" : "Restored"} ${name} as of ${localTime(time)} (${id}) into ${destination}${forge?.wasThere ? ", which was there already" : ""}${skipped.length > 0 ? ", but not all of it" : ""}: ${counts.join(", ")}`,
  );
}
