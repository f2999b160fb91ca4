import { cpSync } from "node:fs";
import { join } from "node:path";
import { newFolder } from "./files.js";
import { Repo } from "./git.js";

/** A folder of repositories with a history each. Those whose path ends in `.git` are bare. */
export function forgeOf(...paths) {
  const root = newFolder();
  const repos = paths.map((path) => {
    const source = Repo.init();
    source.commit("first", { "name.txt": path });
    cpSync((path.endsWith(".git") ? Repo.clone(source.path, "--mirror") : source).path, join(root, path), {
      recursive: true,
    });
    return new Repo(join(root, path));
  });
  return { root, repos };
}
