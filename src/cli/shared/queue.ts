import { nodeFs } from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import { StoreLocation } from "../../store/location.js";

/**
 * The Redis URL in GITBALE_QUEUE. Unlike `--queue`, the variable does not show the URL's password in `ps`. It is
 * ignored if `store` is a tar archive, since no worker can reach an archive.
 */
export function queueOfEnvironment(store?: string): string | undefined {
  const url = environmentVariable("GITBALE_QUEUE") || undefined;
  return url && store !== undefined && new StoreLocation(nodeFs, store).isArchive ? undefined : url;
}
