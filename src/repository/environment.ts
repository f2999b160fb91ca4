/** The variables by which Git moves a part of a repository elsewhere. */
import { delimiter } from "node:path";
import { type FileSystem, unlessItFails } from "../base/file-system.js";
import { environmentVariable } from "../base/invocation.js";
import { absolutePath, realPathFrom } from "../base/paths.js";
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

export function readEnvironment(
  fs: FileSystem,
  { gitDir, isAskedFor }: RepositoryPaths,
): RepositoryEnvironment {
  const backend = isAskedFor ? environmentVariable("GIT_REFERENCE_BACKEND") : undefined;
  const refStorage = backend ? parseRefStorage(backend, "GIT_REFERENCE_BACKEND") : undefined;
  const values = FILE_VARIABLES.map(environmentVariable);
  // A hook gets these for its own repository, and may run gitbale on another.
  const isCurrent = (): boolean =>
    unlessItFails(() => realPathFrom(fs, findRepository(fs, undefined).gitDir, ".")) ===
    realPathFrom(fs, gitDir, ".");
  if (!isAskedFor || !values.some(Boolean) || !isCurrent()) return { refStorage, alternates: [] };
  const [objects, alternates = "", index, grafts] = values;
  const full = (path: string | undefined): string | undefined => (path ? absolutePath(fs, path) : undefined);
  // The objects of a push that is still being judged are no part of the repository yet.
  const isQuarantine = process.env.GIT_QUARANTINE_PATH !== undefined;
  return {
    refStorage,
    objectFolder: isQuarantine ? undefined : full(objects),
    alternates: isQuarantine ? [] : alternates.split(delimiter).filter(Boolean),
    indexFile: full(index),
    graftFile: full(grafts),
  };
}
