import { join } from "node:path";
import { expect, it } from "vitest";
import { fitted, table } from "../../src/base/core/format.js";
import { put } from "../support/files.js";
import { Repo } from "../support/git.js";
import { gitbale } from "../support/gitbale.js";
import { TestStore } from "../support/stores.js";

it("aligns by cells, whatever is wide, combined or escaped", () => {
  const cells = ["日本語", "e\u0301", "🙂", "a\x1b", "abc"];
  expect(table(cells.map((cell) => [cell, "|"]))).toEqual([
    "日本語  |",
    "e\u0301       |",
    "🙂      |",
    "a\\x1b   |",
    "abc     |",
  ]);
});

it("cuts between characters", () => {
  expect(fitted("日本語", 5)).toBe("日本 ");
  expect(fitted("e\u0301e\u0301", 1)).toBe("e\u0301");
});

it("aligns the list of snapshots", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  for (const name of ["日本語", "abcdef"]) await store.backup(repo, { name });
  const { out, err } = gitbale(["snapshots", store.path]);
  expect(err).toBe("");
  expect(/日本語( *)/.exec(out)[1]).toBe(/abcdef( *)/.exec(out)[1]);
});

it("aligns blame after a name of wide characters", () => {
  const repo = Repo.init();
  for (const [name, text] of [
    ["日本語", "a\n"],
    ["abcdef", "a\nb\n"],
  ]) {
    put(join(repo.path, "f"), text);
    repo.git("add", "f");
    repo.git("commit", "-m", "x", `--author=${name} <a@example.invalid>`);
  }
  const { out } = gitbale(["blame", "-r", repo.path, "f"]);
  expect(/日本語( *)a/.exec(out)[1]).toBe(/abcdef( *)b/.exec(out)[1]);
});
