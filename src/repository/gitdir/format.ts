import { join } from "node:path";
import { type HashAlgorithm, hashNamed } from "../../base/bytes/hash.js";
import { GitbaleError } from "../../base/core/errors.js";
import type { FileSystem } from "../../base/fs/file-system.js";
import { readPlainConfig } from "../config/config-reader.js";

export type RefFormat = "files" | "reftable";

/** The reference backend: `FORMAT`, or `FORMAT://FOLDER` for refs that lie outside the Git folder. */
export interface RefStorage {
  format: RefFormat;
  folder?: string;
}

export function parseRefStorage(text: string, source: string): RefStorage {
  const [format, folder] = text.split(/:\/\/(.*)/s);
  if (format === "files" || format === "reftable") return { format, folder };
  throw new GitbaleError(
    "UNSUPPORTED",
    `${source} uses the ref storage '${format}', which gitbale does not know`,
  );
}

export interface RepositoryFormat {
  hash: HashAlgorithm;
  refStorage: RefStorage;
  hasWorkTreeConfig: boolean;
}

const KNOWN_EXTENSIONS = [
  "noop",
  "noop-v1",
  "objectformat",
  "partialclone",
  "preciousobjects",
  "refstorage",
  "relativeworktrees",
  "submodulepathconfig",
  "worktreeconfig",
];

/**
 * Reads a repository's format from its config. As in Git, included files are not read, and format version 0 ignores
 * unknown extensions.
 */
export function readFormat(
  fs: FileSystem,
  commonDir: string,
  file = join(commonDir, "config"),
): RepositoryFormat {
  const config = readPlainConfig(fs, [file]);
  const refuse = (what: string): Error =>
    new GitbaleError("UNSUPPORTED", `${commonDir} uses ${what}, which gitbale does not know`);
  const version = config.get("core.repositoryformatversion") ?? "0";
  if (Number(version) !== 0 && Number(version) !== 1) throw refuse(`repository format version ${version}`);
  for (const { key } of Number(version) === 1 ? config.entries : []) {
    const extension = /^extensions\.(.*)/s.exec(key)?.[1];
    if (extension && !KNOWN_EXTENSIONS.includes(extension)) throw refuse(`the extension '${extension}'`);
  }
  const hashName = config.get("extensions.objectformat") ?? "sha1";
  const hash = hashNamed(hashName);
  if (!hash) throw refuse(`the object format '${hashName}'`);
  const refStorage = parseRefStorage(config.get("extensions.refstorage") ?? "files", commonDir);
  return { hash, refStorage, hasWorkTreeConfig: config.isOn("extensions.worktreeconfig") === true };
}
