import { hash } from "node:crypto";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { newFolder, put } from "./files.js";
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

/** A repository with pointers to so many small LFS files, which lie in its Git folder. */
export function withLfsFiles(count) {
  const repo = Repo.init();
  const files = Array.from({ length: count }, (_, i) => {
    const id = hash("sha256", `file ${i}`);
    put(repo.file(`lfs/objects/${id.slice(0, 2)}/${id.slice(2, 4)}/${id}`), `file ${i}`);
    return [`${i}.bin`, lfsPointer(`file ${i}`)];
  });
  repo.commit("assets", Object.fromEntries(files));
  return repo;
}

export const lfsPointer = (text) =>
  `version https://git-lfs.github.com/spec/v1\noid sha256:${hash("sha256", text)}\nsize ${text.length}\n`;
