import { restore } from "../backup/restore.js";
import type { Console } from "./console.js";
import { counted, localTime } from "./format.js";
import { storeNamed } from "./standard-input.js";

interface Flags {
  name?: string;
  snapshot?: string;
  at?: string;
  bare?: boolean;
  "objects-only"?: boolean;
  "dry-run"?: boolean;
}

export async function run(flags: Flags, [store, destination]: string[], console: Console): Promise<number> {
  const { name, snapshot, at, bare, "objects-only": objectsOnly, "dry-run": dryRun } = flags;
  const result = await restore({
    ...console.jobOptions,
    store: storeNamed(store),
    destination,
    name,
    snapshot,
    at,
    bare,
    objectsOnly,
    dryRun,
  });
  const counts = [counted(result.refs, "ref"), counted(result.objects, "object")];
  if (result.lfsObjects > 0) counts.push(counted(result.lfsObjects, "LFS object"));
  counts.push(result.bare ? "bare" : counted(result.files, "file"));
  return console.report(result, () => [
    `${dryRun ? "Would restore" : "Restored"} ${result.name} as of ${localTime(result.time)} (${result.id}) into ${result.destination}: ${counts.join(", ")}`,
  ]);
}
