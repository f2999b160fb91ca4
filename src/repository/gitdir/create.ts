import { join } from "node:path";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { encodeText } from "../../base/core/byte-text.js";
import { makeFoldersDurably, writeFileDurably } from "../../base/durable/durable.js";
import type { FileSystem } from "../../base/fs/file-system.js";
import { symbolic } from "../../format/refs/ref-store.js";

export interface NewRepository {
  hash: HashAlgorithm;

  /**
   * An object filter, which makes the repository a partial clone of a remote named `origin`. Without that setting, Git
   * would report the objects that the filter left out as damage.
   */
  filter?: string | null;
}

/**
 * Creates a bare repository's files in an empty folder, except `HEAD`. The caller writes `HEAD` last, because Git
 * treats the folder as a repository as soon as `HEAD` exists.
 */
export function layOutBareRepository(fs: FileSystem, path: string, { hash, filter }: NewRepository): void {
  const isPlain = hash.name === "sha1";
  let config = `[core]\n\trepositoryformatversion = ${isPlain && !filter ? 0 : 1}\n`;
  config += `\tfilemode = ${process.platform !== "win32"}\n\tbare = true\n`;
  if (!isPlain) config += `[extensions]\n\tobjectformat = ${hash.name}\n`;
  if (filter)
    config += `[remote "origin"]\n\tpromisor = true\n\tpartialclonefilter = ${JSON.stringify(filter)}\n`;
  for (const folder of ["objects/pack", "objects/info", "refs/heads", "refs/tags"]) {
    makeFoldersDurably(fs, join(path, folder));
  }
  writeFileDurably(fs, join(path, "config"), Buffer.from(config));
}

export function writeHead(fs: FileSystem, path: string, branch = "refs/heads/main"): void {
  writeFileDurably(fs, join(path, "HEAD"), encodeText(`${symbolic(branch)}\n`));
}
