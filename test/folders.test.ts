import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { projectRoot } from "./support/files.js";

const inProject = (...names) => join(projectRoot, ...names);
const folders = ["", ...readdirSync(inProject("src"), { recursive: true })]
  .map((name) => join("src", name))
  .filter((path) => statSync(inProject(path)).isDirectory());
const readmeOf = (folder) =>
  existsSync(inProject(folder, "README.md")) ? readFileSync(inProject(folder, "README.md"), "utf8") : "";

it("has a README in every source folder", () => {
  expect(folders.filter((folder) => readmeOf(folder).trim() === "")).toEqual([]);
});

it("names only files that exist in those READMEs", () => {
  // A path counts from the README's own folder, or from the project's root if it starts with src/ or test/.
  const missing = folders.flatMap((folder) =>
    (readmeOf(folder).match(/[\w./-]+\.ts\b/g) ?? [])
      .filter((path) => !existsSync(inProject(/^(src|test)\//.test(path) ? "" : folder, path)))
      .map((path) => `${folder}/README.md names ${path}`),
  );
  expect(missing).toEqual([]);
});
