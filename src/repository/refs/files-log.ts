import { basename, dirname } from "node:path";
import { makeFolders } from "../../base/durable/durable.js";
import {
  readFile,
  removeEmptyFolder,
  removeFile,
  statusOf,
  withFile,
  writeAll,
} from "../../base/fs/file-system.js";
import { isValidName, parentsOf } from "../../format/refs/names.js";
import {
  LOG_IDENTITY,
  loggedMoves,
  type RefLocation,
  type RefTransaction,
} from "../../format/refs/ref-store.js";
import { looseRefPath } from "./loose-refs.js";
import { walkRefFolder } from "./ref-folders.js";

/** Reads reflogs, by ref name. As in Git, a file below `logs` is a reflog if its file name is valid for a ref. */
export function readLogFiles(location: RefLocation, wanted: (name: string) => boolean): Map<string, Buffer> {
  const { fs, gitDir, commonDir } = location;
  const logs = new Map<string, Buffer>();
  for (const root of new Set([commonDir, gitDir])) {
    for (const { name: below, path, status } of walkRefFolder(fs, root, "logs")) {
      const name = below.slice("logs/".length);
      const isLog =
        status?.isFile() && isValidName(basename(name)) && path === looseRefPath(location, name, "logs");
      const log = isLog && wanted(name) ? readFile(fs, path) : undefined;
      if (log) logs.set(name, log);
    }
  }
  return logs;
}

/** Reads the logs of these refs, and returns a function that puts them back as they were. */
export function rememberLogs(location: RefLocation, names: string[]): () => void {
  const { fs } = location;
  const wanted = new Set(names);
  const logs = readLogFiles(location, (name) => wanted.has(name));
  return () => {
    for (const [name, log] of logs) {
      const path = looseRefPath(location, name, "logs");
      makeFolders(fs, dirname(path));
      withFile(fs, path, "w", (fd) => writeAll(fs, fd, log));
    }
  };
}

/**
 * Appends a committed transaction's ref updates to the reflogs, so that the user can undo them. It also removes the
 * reflogs of deleted refs.
 */
export function logUpdates(location: RefLocation, transaction: RefTransaction): void {
  const { updates, startsLog, message } = transaction;
  const { fs, hash } = location;
  const logOf = (name: string): string => looseRefPath(location, name, "logs");
  const hasLogs = [location.commonDir, location.gitDir].some((root) => statusOf(fs, `${root}/logs`));
  for (const { name } of hasLogs ? updates.filter((update) => update.new === undefined) : []) {
    if (statusOf(fs, logOf(name))?.isFile()) removeFile(fs, logOf(name));
    for (const parent of parentsOf(name)) removeEmptyFolder(fs, logOf(parent));
  }
  const signature = `${LOG_IDENTITY.name} <${LOG_IDENTITY.email}> ${Math.floor(Date.now() / 1000)} +0000`;
  for (const { name, old, new: id } of loggedMoves(transaction)) {
    if (!startsLog(name) && !(hasLogs && statusOf(fs, logOf(name))?.isFile())) continue;
    makeFolders(fs, dirname(logOf(name)));
    removeEmptyFolder(fs, logOf(name));
    const line = `${old ?? "0".repeat(2 * hash.length)} ${id} ${signature}\t${message}\n`;
    withFile(fs, logOf(name), "a", (fd) => writeAll(fs, fd, Buffer.from(line)));
  }
}
