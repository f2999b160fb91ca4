import { nodeFs } from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import { StoreLocation } from "../../store/location.js";

/** Unlike `--queue`, this keeps a password out of `ps`. No worker can reach an archive, so that takes no default. */
export function queueOfEnvironment(store?: string): string | undefined {
  const url = environmentVariable("GITBALE_QUEUE") || undefined;
  return url && store !== undefined && new StoreLocation(nodeFs, store).isArchive ? undefined : url;
}
