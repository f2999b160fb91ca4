import { expect, it } from "vitest";
import { fitted, table } from "../../src/base/core/format.js";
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
