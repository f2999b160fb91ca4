/** A load treats logs and busy branches as `git fetch` does. */
import { describe, expect, it } from "vitest";
import { load, verify } from "../../../src/index.js";
import { newPath } from "../../support/files.js";
import { mirrorOf, Repo, reftableGit } from "../../support/git.js";
import { failure } from "../../support/gitbale.js";

describe.each([[[]], ...(reftableGit ? [[["--ref-format=reftable"]]] : [])])("with %j", (format) => {
  it("adds to a log that exists, HEAD's too, and deletes a log with its ref", async () => {
    const source = Repo.standard();
    const target = Repo.init("--bare", ...format);
    target.git("fetch", "-q", source.path, "main:refs/heads/unlogged");
    for (const name of ["HEAD", "refs/heads/gone"])
      target.git("update-ref", "--create-reflog", name, source.id());
    const id = source.commit("four");
    source.git("branch", "unlogged");
    await load(source.bundle(), { repository: target.path, prune: true });
    for (const name of ["HEAD", "main"])
      expect(target.git("reflog", "show", "--format=%H %gs", name).split("\n")[0]).toBe(`${id} gitbale load`);
    for (const name of ["gone", "unlogged"])
      expect(() => target.git("reflog", "exists", `refs/heads/${name}`)).toThrow();
  });
});

it("does not move a branch that a rebase with --update-refs is about to move", async () => {
  const repo = Repo.standard();
  repo.git("checkout", "-q", "-b", "top", "main~");
  repo.commit("middle", { middle: "" });
  repo.git("branch", "middle");
  repo.commit("top", { top: "" });
  const other = Repo.clone(repo.path, "-b", "middle");
  other.commit("more");
  repo.git("-c", "sequence.editor=sed -i 1ibreak", "rebase", "-q", "-i", "--update-refs", "main");
  await failure(load(other.bundle("refs/heads/middle"), { repository: repo.path }), "REFUSED");
});

it("takes the commit behind a new tag for a prerequisite, though Git does not list it", async () => {
  const repo = Repo.standard();
  const copy = mirrorOf(repo.bundle());
  repo.git("tag", "-a", "-m", "release", "v1");
  const bundle = repo.bundle("--all", "^main");
  expect(await failure(verify(bundle), "MISSING_PREREQUISITES")).toContain(repo.id());
  for (const repository of [newPath(), Repo.standard().path])
    await failure(load(bundle, { repository }), "MISSING_PREREQUISITES");
  expect((await verify(bundle, { repository: copy.path })).warnings).toEqual([
    expect.stringContaining(repo.id()),
  ]);
  await load(bundle, { repository: copy.path });
  expect(copy.fsck().refs()).toBe(repo.refs());
});
