import { nodeFs } from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import { isArchive } from "../../store/open.js";

/** Unlike `--queue`, this keeps a password out of `ps`. No worker can reach an archive, so that takes no default. */
export function queueOfEnvironment(store?: string): string | undefined {
  const url = environmentVariable("GITBALE_QUEUE") || undefined;
  return url && store !== undefined && isArchive({ fs: nodeFs }, store) ? undefined : url;
}
