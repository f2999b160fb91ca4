import { dirname, join, relative } from "node:path";
import { encodeText } from "../../base/core/byte-text.js";
import { damaged } from "../../base/core/errors.js";
import {
  makeFoldersDurably,
  PendingFile,
  setMode,
  syncFolder,
  writeFileDurably,
} from "../../base/durable/durable.js";
import { type FileSystem, linkStatusOf, trySymlink } from "../../base/fs/file-system.js";
import { isSafePath } from "../../base/fs/safe-paths.js";
import { isValidRefName } from "../../format/refs/names.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import { NO_LINKS } from "../../repository/checkout/checkout.js";
import { checkListSize, collect } from "../../store/backends/store.js";
import { readTar } from "../../store/backends/tar.js";
import { isSavedFile } from "../save/files/git-files.js";

/** Each part's logs by ref name, by the part's path. */
export type Logs = Map<string, Map<string, Buffer>>;

/**
 * Unpacks a snapshot's archive of files below the main Git folder, or with `logsOnly` only reads its logs. An
 * entry that a backup would not have written is refused. Links are made last, so that no path leads through one.
 */
export async function extractGitFiles(
  fs: FileSystem,
  archive: AsyncIterable<Buffer>,
  gitDir: string,
  partPaths: string[],
  logsOnly: boolean,
): Promise<{ logs: Logs; finish(): SkippedRef[] }> {
  const logs: Logs = new Map(partPaths.map((path) => [path, new Map()]));
  const innermostFirst = partPaths.toSorted((a, b) => b.length - a.length);
  const links: [path: string, target: string][] = [];
  const folders: [path: string, mode: number][] = [];
  await readTar(archive, "the archive of files", async ({ name, type, mode, size, target }, blocks) => {
    const part = innermostFirst.find((path) => path === "" || name.startsWith(`${path}/`)) as string;
    const inPart = part ? name.slice(part.length + 1) : name;
    const ref = inPart.slice("logs/".length);
    if (type === "file" && inPart.startsWith("logs/") && (ref === "HEAD" || isValidRefName(ref))) {
      checkListSize(size, `the log of ${ref}`);
      logs.get(part)?.set(ref, await collect(blocks));
      return;
    }
    const isConfig = /^config(\.worktree)?(\/|$)/i.test(inPart);
    if (
      type === "other" ||
      !isSafePath(name) ||
      !isSavedFile(inPart) ||
      (isConfig && (type !== "file" || inPart.includes("/")))
    ) {
      throw damaged(`the archive of files holds '${name}', which is not safe to write`);
    }
    const path = join(gitDir, name);
    if (!logsOnly) makeFoldersDurably(fs, type === "directory" ? path : dirname(path));
    const file = type === "file" && !logsOnly ? PendingFile.beside(fs, path, 0o600) : undefined;
    try {
      for await (const block of blocks) file?.write(block);
      if (file) setMode(fs, file.path, mode);
      file?.publish(path);
    } finally {
      file?.discard();
    }
    if (!logsOnly && type === "symlink") links.push([path, target ?? ""]);
    if (!logsOnly && type === "directory") folders.push([path, mode]);
  });
  const finish = (): SkippedRef[] => {
    const skipped: SkippedRef[] = [];
    for (const [path, target] of links) {
      // Every folder on the way exists by now, so a link cannot take the place of one.
      if (linkStatusOf(fs, path) || !target)
        throw damaged(`the archive of files has a link at ${path} that is not safe to make`);
      if (!trySymlink(fs, target, path)) {
        writeFileDurably(fs, path, encodeText(target));
        skipped.push({ name: relative(gitDir, path), reason: NO_LINKS });
      }
      syncFolder(fs, dirname(path));
    }
    // The owner keeps the right to write, or a failed restore could not be cleared away.
    for (const [path, mode] of folders) {
      setMode(fs, path, mode | 0o700);
      syncFolder(fs, path);
    }
    return skipped;
  };
  return { logs, finish };
}
