import { hideSecrets } from "../../base/core/secrets.js";
import { flagWith, type Remedy } from "../../base/findings/remedy.js";
import type { FileSystem } from "../../base/fs/file-system.js";
import { absolutePath } from "../../base/fs/paths.js";
import { isUrl } from "../../base/fs/remote-addresses.js";
import { withoutSecrets } from "../../network/settings/remote-url.js";
import { StoreLocation } from "../../store/location.js";
import type { BackupManyOptions } from "./backup-many.js";

/**
 * Rebuilds a backup's command line, so that advice can show the command with a flag added. Paths are absolute, and
 * passwords are left out.
 */
export function backupCommand(fs: FileSystem, options: BackupManyOptions): Remedy {
  const whole = (place: string): string =>
    isUrl(fs, place) ? withoutSecrets(place) : absolutePath(fs, place);
  const each = (
    flag: string,
    values: readonly string[] | string = [],
    shown = (value: string): string => value,
  ): string[] => [values].flat().flatMap((value) => flagWith(flag, shown(value)));
  const switches = {
    "--no-forks": options.noForks,
    "--no-archived": options.noArchived,
    "--metadata": options.metadata === true,
    "--uncommitted": options.uncommitted,
    "--accept-missing": options.acceptMissing,
  };
  // The rebuilt command has `--identity` only for an encrypted backup of a URL, as any other backup would warn that the
  // flag has no effect.
  const mayHaveUrl =
    options.forge?.length || options.list?.length || options.repositories?.some((place) => isUrl(fs, place));
  const identities = options.recipients?.length && mayHaveUrl ? options.identities : [];
  return [
    "gitbale",
    "backup",
    new StoreLocation(fs, options.store).address,
    ...(options.repositories ?? []).map(whole),
    ...each("--name", options.name),
    ...each("--scan", options.scan, whole),
    ...each("--list", options.list, whole),
    ...each("--forge", options.forge),
    ...each("--forge-kind", options.forgeKind),
    ...each("--token-file", options.tokenFile, (path) => absolutePath(fs, path)),
    ...each("--token-command", options.tokenCommand, hideSecrets),
    ...each("--exclude", options.exclude),
    ...each("--omit", options.omit),
    ...each("--lfs-store", options.lfsStore, whole),
    ...each("--recipient", options.recipients),
    ...each("--identity", identities, (path) => absolutePath(fs, path)),
    ...each("--queue", options.queue, withoutSecrets),
    ...each("--moved-from", options.movedFrom, whole),
    ...Object.entries(switches).flatMap(([flag, isOn]) => (isOn ? flag : [])),
  ];
}
