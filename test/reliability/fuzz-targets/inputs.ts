/** What the fuzz targets make their inputs with. */

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { FaultDisk } from "../../support/fault-disk.js";
import { Repo } from "../../support/git.js";
import { mutated, resealed } from "../../support/mutation.js";

export const mutationsOf =
  (seeds, repair = (bytes) => bytes) =>
  (random) =>
    repair(mutated(random.pick(seeds), random));
export const sometimesResealed = (seeds) => (random) =>
  mutationsOf(seeds, random.below(8) === 0 ? undefined : resealed)(random);
export const filesIn = (folder, suffix) =>
  readdirSync(folder)
    .filter((name) => name.endsWith(suffix))
    .map((name) => readFileSync(join(folder, name)));

/** The result, or the code of the error. */
export const attempt = (action) => {
  try {
    return action();
  } catch (error) {
    if (error.name !== "GitbaleError") throw error;
    return error.code;
  }
};

/** A disk in memory that has a folder at `/at`, with some files replaced. */
export function diskWith(image, files) {
  const replaced = Object.entries(files).map(([name, data]) => [
    `/at/${name}`,
    { mode: 0o644, modified: 0, data },
  ]);
  return new FaultDisk(new Map([...image, ...replaced])).fs;
}

export function packedMirror(...repack) {
  const source = Repo.standard();
  source.git("tag", "-am", "tag", "v1");
  const repo = Repo.clone(source.path, "--mirror", "--template=", "--no-local");
  repo.git("repack", "-adq", ...repack);
  return repo;
}

export const HEX = "0123456789abcdef0123456789abcdef01234567";

/** In the order of an index. */
export const storedIds = (repo) =>
  repo.git("cat-file", "--batch-all-objects", "--batch-check=%(objectname)").split("\n");
