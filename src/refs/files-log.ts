import { dirname, join } from "node:path";
import { makeFolders } from "../base/durable.js";
import {
  listFolder,
  readFile,
  removeEmptyFolder,
  removeFile,
  statusOf,
  withFile,
  writeAll,
} from "../base/file-system.js";
import { looseRefPath } from "./loose-refs.js";
import { isValidRefName, parentsOf } from "./names.js";
import { LOG_IDENTITY, type RefLocation, type RefTransaction, targetOf } from "./ref-store.js";

export function readLogFiles(location: RefLocation, wanted: (name: string) => boolean): Map<string, Buffer> {
  const { fs, gitDir, commonDir } = location;
  const logs = new Map<string, Buffer>();
  const visit = (root: string, name: string): void => {
    const path = join(root, "logs", name);
    const status = statusOf(fs, path);
    if (status?.isDirectory()) for (const child of listFolder(fs, path)) visit(root, `${name}/${child}`);
    const isLog =
      status?.isFile() &&
      (name === "HEAD" || isValidRefName(name)) &&
      path === looseRefPath(location, name, "logs");
    const log = isLog && wanted(name) ? readFile(fs, path) : undefined;
    if (log) logs.set(name, log);
  };
  visit(gitDir, "HEAD");
  for (const root of new Set([commonDir, gitDir])) visit(root, "refs");
  return logs;
}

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
