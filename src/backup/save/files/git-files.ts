/** The files of a Git folder that are neither objects nor refs: config, hooks, logs, and whatever else lies there. */

import { dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { decodeText, encodeText } from "../../../base/core/byte-text.js";
import { GitbaleError, hasCode } from "../../../base/core/errors.js";
import { LARGE_OBJECT } from "../../../base/core/limits.js";
import { isTemporaryInGitFolder } from "../../../base/durable/temporary-names.js";
import {
  linkStatusOf,
  listFolder,
  readBlocks,
  readFile,
  readLink,
  statusOf,
} from "../../../base/fs/file-system.js";
import { realPathFrom } from "../../../base/fs/paths.js";
import { isSafePath } from "../../../base/fs/safe-paths.js";
import { editConfig } from "../../../format/config/config-editing.js";
import type { ConfigEntry } from "../../../format/config/config-syntax.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import { checkListSize } from "../../../store/backends/store.js";
import type { TarWriter } from "../../../store/backends/tar.js";
import type { PartState } from "../../../store/records/state.js";
import type { FileReport } from "./report.js";
import { scrubConfig, scrubUrls } from "./secrets.js";

/** Saved in another way, or the state of one work tree or one process, which a restore does not bring back. */
const NOT_SAVED = new RegExp(
  `^(${[
    "objects|refs|reftable|packed-refs(\\.new)?|shallow|logs|lfs|modules|worktrees|commondir|gitdir|locked",
    "(.*_)?HEAD|index|sharedindex\\..*|rebase-(merge|apply)|sequencer|(MERGE|BISECT|NOTES_MERGE)_.*|AUTO_MERGE|.*_(EDIT)?MSG",
    "gc\\.(pid|log)|fsmonitor--daemon.*|.*\\.lock",
  ].join("|")})$`,
  "is",
);

/** Whether a path below a Git folder belongs in the archive of files. Logs have a place of their own there. */
export function isSavedFile(path: string): boolean {
  const [top] = path.split("/");
  return !NOT_SAVED.test(top) && !isTemporaryInGitFolder(top);
}

/** Adds one part's files to the archive, below the part's path. */
export async function archiveGitFiles(
  tar: TarWriter,
  { repository, state, logs }: { repository: Repository; state: PartState; logs: Map<string, Buffer> },
  report: FileReport,
  keepsSecrets: boolean,
): Promise<void> {
  const { fs, commonDir, gitDir, localConfig: config } = repository;
  const nameOf = (path: string): string => (state.path ? `${state.path}/${path}` : path);
  const addBytes = (path: string, mode: number, bytes: Buffer): Promise<void> =>
    tar.add({ name: nameOf(path), type: "file", mode, size: bytes.length }, [bytes]);
  const inside = (file: string): string | undefined => {
    const path = relative(commonDir, file);
    return path.startsWith("..") || isAbsolute(path) ? undefined : path.replaceAll(sep, "/");
  };
  const warnOfOutside = (what: string, file: string): void =>
    report.warn(`${nameOf(what)} ${file}, which lies outside the Git folder and is not saved`);
  for (const file of config.included) if (!inside(file)) warnOfOutside("config includes", file);
  const hooksPath = config.get("core.hookspath");
  if (hooksPath && isAbsolute(hooksPath) && !inside(hooksPath) && statusOf(fs, hooksPath)?.isDirectory())
    warnOfOutside("config takes hooks from", hooksPath);
  const isInclude = (key: string): boolean => /^include(if\..*)?\.path$/s.test(key);
  // Those whose condition does not hold now are config all the same.
  const named = config.entries.flatMap(({ key, value }) =>
    isInclude(key) && value ? [resolve(commonDir, value)] : [],
  );
  const configs = new Set([
    "config",
    "config.worktree",
    ...[...config.included, ...named].flatMap((file) => inside(file) ?? []),
  ]);
  const withoutSecrets = (path: string, bytes: Buffer): Buffer => {
    if (keepsSecrets) return bytes;
    if (path.startsWith("git-crypt/keys/"))
      report.warn(`${nameOf(path)} is a secret key, and is saved as it is`);
    if (!configs.has(path) && (bytes.includes(0) || !/^((remotes|branches)\/)?[^/]*$/.test(path)))
      return bytes;
    const { text, keys } = scrubConfig(decodeText(bytes));
    if (keys.length > 0)
      report.warn(`a password or token was left out of the saved ${nameOf(path)}: ${keys.join(", ")}`);
    return encodeText(text);
  };
  // An include by its full path would stay behind in the old place, and so would refs in a folder of their own.
  const relocated = (path: string, bytes: Buffer): Buffer => {
    const standingAlone = ({ key, value }: ConfigEntry): string | undefined => {
      if (key === "extensions.refstorage") return value?.split("://")[0];
      return isInclude(key) && value && isAbsolute(value) ? inside(value) : undefined;
    };
    return path === "config" ? encodeText(editConfig(decodeText(bytes), path, standingAlone)) : bytes;
  };

  const visit = async (path: string): Promise<void> => {
    const file = join(path === "config.worktree" ? gitDir : commonDir, path);
    // A config that is a link is saved with its content, as the repository cannot be read without it.
    const status = configs.has(path) ? statusOf(fs, file) : linkStatusOf(fs, file);
    if (!status) return;
    const entry = { name: nameOf(path), mode: status.mode & 0o777, size: 0 };
    if (path.endsWith("/.git")) {
      report.warn(
        `${nameOf(dirname(path))} is a work tree: its files are saved, and its own repository is not`,
      );
    } else if (!isSafePath(path)) {
      report.skip(entry.name, "a restore would not write this name");
    } else if (status.isSymbolicLink()) {
      await tar.add({ ...entry, type: "symlink", target: readLink(fs, file) });
    } else if (status.isDirectory()) {
      const names = listFolder(fs, file);
      await tar.add({ ...entry, type: "directory" });
      for (const name of names) await visitReadable(`${path}/${name}`);
    } else if (status.isFile() && status.size <= LARGE_OBJECT) {
      const bytes = readFile(fs, file);
      if (bytes) await addBytes(path, entry.mode, relocated(path, withoutSecrets(path, bytes)));
    } else if (status.isFile()) {
      await tar.add({ ...entry, type: "file", size: status.size }, readBlocks(fs, file)).catch((error) => {
        throw statusOf(fs, file)?.size === status.size
          ? error
          : new GitbaleError("CHANGED", `${file} changed while it was read; try again`);
      });
    }
  };
  const visitReadable = (path: string): Promise<void> =>
    visit(path).catch((error) => {
      if (!hasCode(error, "EACCES", "EPERM")) throw error;
      report.skip(nameOf(path), "it cannot be read");
    });

  const refFolder = relative(realPathFrom(fs, commonDir, ".") ?? commonDir, repository.refLocation.commonDir);
  for (const name of new Set([...listFolder(fs, commonDir), "config.worktree"])) {
    // A bare repository may have work trees or other repositories inside it.
    const isNested =
      !name.endsWith("hooks") &&
      [".git", "HEAD"].some((mark) => linkStatusOf(fs, join(commonDir, name, mark)));
    if (!isSavedFile(name) || name === refFolder) continue;
    if (isNested)
      report.warn(`${join(commonDir, name)} is a work tree or a repository of its own, and is not saved`);
    else await visitReadable(name);
  }
  for (const [name, log] of logs) {
    checkListSize(log.length, `the log of ${name}`);
    await addBytes(`logs/${name}`, 0o644, keepsSecrets ? log : scrubBytes(log));
  }
}

function scrubBytes(bytes: Buffer): Buffer {
  return bytes.includes("://") ? encodeText(scrubUrls(decodeText(bytes))) : bytes;
}
