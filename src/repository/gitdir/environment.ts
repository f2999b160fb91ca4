/** The values of Git's environment variables that move a part of a repository, such as `GIT_INDEX_FILE`. */

import { delimiter } from "node:path";
import { unquotePath } from "../../base/core/quoted-paths.js";
import { type FileSystem, unlessItFails } from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import { absolutePath, realPathFrom } from "../../base/fs/paths.js";
import { findRepository, type RepositoryPaths } from "./discovery.js";
import { parseRefStorage, type RefStorage } from "./format.js";

export interface RepositoryEnvironment {
  refStorage?: RefStorage;
  objectFolder?: string;
  alternates: string[];
  indexFile?: string;
  graftFile?: string;
}

const FILE_VARIABLES = [
  "GIT_OBJECT_DIRECTORY",
  "GIT_ALTERNATE_OBJECT_DIRECTORIES",
  "GIT_INDEX_FILE",
  "GIT_GRAFT_FILE",
];

/** Reads the environment variables that relocate parts of a repository, as far as they apply to this repository. */
export function readEnvironment(
  fs: FileSystem,
  { gitDir, isAskedFor }: RepositoryPaths,
): RepositoryEnvironment {
  const backend = isAskedFor ? environmentVariable("GIT_REFERENCE_BACKEND") : undefined;
  const refStorage = backend ? parseRefStorage(backend, "GIT_REFERENCE_BACKEND") : undefined;
  const values = FILE_VARIABLES.map(environmentVariable);
  // Git sets these variables for a hook's own repository, but the hook may run gitbale on a different repository. So
  // they apply only to the repository that Git itself would find from here.
  const current =
    isAskedFor && values.some(Boolean) ? unlessItFails(() => findRepository(fs, undefined)) : undefined;
  if (!current || realPathFrom(fs, current.gitDir, ".") !== realPathFrom(fs, gitDir, "."))
    return { refStorage, alternates: [] };
  const [objects, alternates = "", index, grafts] = values;
  // Relative paths in these variables start at the top of the work tree, because Git changes to that folder first.
  const top = process.env.GIT_DIR ? "." : current.workTree;
  const full = (path: string | undefined): string | undefined =>
    path ? absolutePath(fs, path, top) : undefined;
  // In a hook that checks a push, the variables point at Git's quarantine folder, which holds the pushed objects. Those
  // objects are not in the repository yet, so the variables are ignored.
  const isQuarantine = process.env.GIT_QUARANTINE_PATH !== undefined;
  return {
    refStorage,
    objectFolder: isQuarantine ? undefined : full(objects),
    alternates: isQuarantine
      ? []
      : alternates.split(delimiter).flatMap((path) => full(unquotePath(path)) ?? []),
    indexFile: full(index),
    graftFile: full(grafts),
  };
}
