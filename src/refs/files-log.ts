import { dirname } from "node:path";
import { makeFolders } from "../base/durable.js";
import { removeEmptyFolder, removeFile, statusOf, withFile, writeAll } from "../base/file-system.js";
import { looseRefPath } from "./loose-refs.js";
import { parentsOf } from "./names.js";
import { LOG_IDENTITY, type RefLocation, type RefTransaction, targetOf } from "./ref-store.js";

/** Keeps `logs/` in step with a committed transaction, so that a forced move can be undone. */
export function logUpdates(location: RefLocation, { updates, startsLog, message }: RefTransaction): void {
  const { fs, hash } = location;
  const logOf = (name: string): string => looseRefPath(location, name, "logs");
  const hasLogs = statusOf(fs, `${location.commonDir}/logs`) !== undefined;
  for (const { name } of hasLogs ? updates.filter((update) => update.new === undefined) : []) {
    if (statusOf(fs, logOf(name))?.isFile()) removeFile(fs, logOf(name));
    for (const parent of parentsOf(name)) removeEmptyFolder(fs, logOf(parent));
  }
  const signature = `${LOG_IDENTITY.name} <${LOG_IDENTITY.email}> ${Math.floor(Date.now() / 1000)} +0000`;
  for (const { name, old, new: id } of updates) {
    if (id === undefined || targetOf(id) || targetOf(old)) continue;
    if (!startsLog(name) && !(hasLogs && statusOf(fs, logOf(name))?.isFile())) continue;
    makeFolders(fs, dirname(logOf(name)));
    removeEmptyFolder(fs, logOf(name));
    const line = `${old ?? "0".repeat(2 * hash.length)} ${id} ${signature}\t${message}\n`;
    withFile(fs, logOf(name), "a", (fd) => writeAll(fs, fd, Buffer.from(line)));
  }
}
