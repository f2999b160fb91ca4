import { type RestoreResult, restore } from "../../backup/restore/restore.js";
import { GitbaleError } from "../../base/core/errors.js";
import { counted, grouped, localTime, oneLine } from "../../base/core/format.js";
import { ignoredOption } from "../../base/jobs/ignored-option.js";
import type { Console } from "../shared/console.js";
import { throwFailures } from "../shared/failures.js";
import { storeNamed } from "../shared/standard-input.js";
import { withWarnings } from "../shared/with-warnings.js";
import type { FlagsOf } from "./backup-commands.js";
import { unusedIdentityIn } from "./unused-identity.js";

type Flags = FlagsOf<"restore">;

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
  };
  if (!flags.all) {
    if (flags["original-names"])
      throw new GitbaleError("USAGE", "--original-names goes with --all; without that, DEST is the name");
    const result = await restore({ ...options, store: storeNamed(store), name, snapshot });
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

function inWords(result: RestoreResult): string {
  const { name, id, time, destination, dryRun, skipped } = result;
  const { refs, objects, lfsObjects, bare, files, uncommitted } = result;
  const counts = [
    counted(refs, "ref"),
    counted(objects, "object"),
    ...(lfsObjects > 0 ? [counted(lfsObjects, "LFS object")] : []),
    bare ? "bare" : counted(files, "file"),
    ...(uncommitted ? ["uncommitted work too"] : []),
  ];
  return oneLine(
    `${dryRun ? "Would restore" : "Restored"} ${name} as of ${localTime(time)} (${id}) into ${destination}${skipped.length > 0 ? ", but not all of it" : ""}: ${counts.join(", ")}`,
  );
}
