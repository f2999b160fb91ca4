import { GitbaleError } from "../../base/core/errors.js";
import { counted, oneLine } from "../../base/core/format.js";
import { isVacant } from "../../base/durable/staged-folder.js";
import { nodeFs } from "../../base/fs/file-system.js";
import { absolutePath } from "../../base/fs/paths.js";
import { refuseRemoteAddress } from "../../base/fs/remote-addresses.js";
import { type ExportedFiles, exportFiles } from "../../inspect/history/export-files.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./inspect-commands.js";
import { withReaderAt } from "./uncommitted.js";
import type { OpenedSource } from "./with-source.js";

export async function run(flags: FlagsOf<"checkout">, [typed]: string[], console: Console): Promise<number> {
  refuseRemoteAddress(nodeFs, typed);
  const destination = absolutePath(nodeFs, typed);
  if (typed === "" || !isVacant(nodeFs, destination))
    throw new GitbaleError("REFUSED", `${destination} is not empty; check out into a new or empty folder`);
  const write = async ({ job, reader, revisions }: OpenedSource): Promise<ExportedFiles> => {
    const commit = await job.run(revisions.commit(flags.commit));
    return exportFiles(job, reader, commit, revisions.path(commit, flags.prefix ?? "/"), destination);
  };
  return withReaderAt(flags, flags.prefix ?? "/", console, write, ({ commit, files }) => [
    oneLine(`Wrote ${counted(files, "file")} of ${commit} into ${destination}`),
  ]);
}
