import { isatty } from "node:tty";
import { backup } from "../backup/backup.js";
import { GitbaleError } from "../base/errors.js";
import { sink } from "../base/stage.js";
import type { Console } from "./console.js";
import { counted, sized } from "./format.js";

interface Flags {
  repository?: string;
  name?: string;
  full?: boolean;
}

export async function run(
  { repository: flagged, name, full }: Flags,
  [store, named]: string[],
  console: Console,
): Promise<number> {
  if (flagged !== undefined && named !== undefined)
    throw new GitbaleError("USAGE", "name the repository once: with -r, or after the store");
  const isPiped = store === "-";
  if (isPiped && console.json)
    throw new GitbaleError(
      "USAGE",
      "--json cannot be used with -, because the archive takes standard output",
    );
  if (isPiped && isatty(1))
    throw new GitbaleError("USAGE", "an archive is not for a terminal; redirect it, or name a .tar file");
  const target = isPiped ? sink((bytes: Buffer) => console.write(bytes)) : store;
  const result = await backup({
    ...console.jobOptions,
    store: target,
    repository: named ?? flagged,
    name,
    full,
  });
  const { id, kind, refs, objects, addedBytes, skipped } = result;
  const what =
    kind === "unchanged" && objects === 0
      ? "no new objects"
      : `${kind === "unchanged" ? "incremental" : kind}, ${counted(objects, "object")} verified`;
  const line = `Snapshot ${id} of ${result.name}${skipped.length > 0 ? " is incomplete" : ""}: ${counted(refs, "ref")}, ${what}, ${sized(addedBytes)} added`;
  if (isPiped) console.remark(line);
  return console.report(result, () => (isPiped ? [] : [line]));
}
