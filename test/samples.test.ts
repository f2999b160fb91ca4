import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, it } from "vitest";
import { newPath, projectRoot } from "./support/files.js";
import { Repo } from "./support/git.js";

/** With no PATH, so with no Git. */
const sample = (name, ...args) =>
  String(
    execFileSync(process.execPath, [join(projectRoot, "samples", name), ...args], {
      env: { ...process.env, PATH: "" },
      stdio: "pipe",
    }),
  );

it("runs the demo", () => {
  expect(sample("demo.js")).toMatch(/backup.bundle: good.*restored.git: good.*Caught/s);
});

it("copies a repository", () => {
  const [repo, copy] = [Repo.standard(), new Repo(newPath())];
  expect(sample("copy.js", repo.path, copy.path)).toBe("15 objects, 1 refs changed\n");
  expect(copy.fsck().refs()).toBe(repo.refs());
});

it("keeps a chain of increments", () => {
  const [repo, folder] = [Repo.standard(), newPath("chain")];
  expect(sample("increments.js", repo.path, folder)).toContain("0001.bundle: 15 objects");
  repo.commit("four");
  expect(sample("increments.js", repo.path, folder)).toContain("0002.bundle: 5 objects");
});

it("runs a user's own stage in the pipeline", () => {
  const [repo, copy] = [Repo.standard(), new Repo(newPath())];
  expect(sample("own-stage.js", repo.path, copy.path)).toBe("refs/archive/heads/main\n");
  expect(copy.fsck().id("refs/archive/heads/main")).toBe(repo.id());
});
