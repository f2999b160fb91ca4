/** A folder with nothing but ignored content is ignored itself, and does not come back as an empty shell. */
import { existsSync, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { put } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { backedUpAndRestored } from "../../support/stores.js";
import { uncommittedIn } from "../../support/work-trees.js";

it("leaves out the folders that Git calls ignored, and keeps the empty ones", async () => {
  const repo = Repo.init();
  repo.commit("rules", { ".gitignore": "*.o\n.terraform/*\n", ".husky/pre-commit": "", "emptied/gone": "" });
  rmSync(join(repo.path, "emptied/gone"));
  const files = {
    ".jj/.gitignore": "/*\n",
    ".jj/repo/store/type": "git",
    ".husky/_/.gitignore": "*\n",
    "tools/env/.venv/.gitignore": "*\n",
    "tools/env/.venv/pyvenv.cfg": "",
    ".terraform/providers/one": "",
    "build/deep/main.o": "",
    "emptied/main.o": "",
    "mixed/main.o": "",
    "mixed/cache/.gitignore": "*\n",
    "mixed/notes": "",
    "uploads/.gitignore": "*\n!.gitignore\n",
    "uploads/photo": "",
  };
  for (const [name, content] of Object.entries(files)) put(join(repo.path, name), content);
  const empty = ["empty", "nest/of/empties", "mixed/empty"];
  for (const name of empty) mkdirSync(join(repo.path, name), { recursive: true });

  const ignored = [".husky/_", ".jj", ".terraform", "build", "mixed/cache", "tools"];
  const gits = repo.git("status", "--porcelain", "--ignored").split("\n");
  expect(gits).toEqual(expect.arrayContaining(ignored.map((name) => `!! ${name}/`)));
  const copy = await backedUpAndRestored(repo, {}, { uncommitted: true });
  const kept = [...empty, "emptied", "mixed/notes", "uploads/.gitignore"];
  expect([...ignored, ...kept].filter((name) => existsSync(join(copy.path, name)))).toEqual(kept);
  expect(uncommittedIn(copy)).toEqual(uncommittedIn(repo));
});
