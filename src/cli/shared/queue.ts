import { nodeFs } from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import { StoreLocation } from "../../store/location.js";

/**
 * The queue in GITBALE_QUEUE, which unlike `--queue` keeps a password out of `ps`. The variable is ignored if `store`
 * is an archive, since no worker can reach an archive.
 */
export function queueOfEnvironment(store?: string): string | undefined {
  const url = environmentVariable("GITBALE_QUEUE") || undefined;
  return url && store !== undefined && new StoreLocation(nodeFs, store).isArchive ? undefined : url;
}
