import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { newPath, put } from "../support/files.js";
import { Repo } from "../support/git.js";
import { bin } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { resident } from "../support/resident.js";

const repo = Repo.standard();

it.each([[["check"]], [["info"]], [["optimize", "-n"]]])(
  "gives %j the same for an operand as for -r",
  (args) => {
    const { status, out } = resident([...args, "--json", repo.path]);
    expect({ status, out }).toEqual({ status: 0, out: resident([...args, "--json", "-r", repo.path]).out });
  },
);

it.each([
  [["check", "-r", repo.path, repo.path]],
  [["info", "-r", repo.path, repo.path]],
  [["optimize", "--grace", "soon", repo.path, repo.path]],
])("refuses wrong usage (%#)", (args) => {
  expect(resident(args)).toMatchObject({ status: 2, out: "" });
});

it("optimizes the others when one fails", () => {
  const [first, absent, last, metrics] = [Repo.standard(), newPath(), Repo.standard(), newPath("metrics")];
  const args = ["optimize", "--eager", "--json", "--metrics", metrics, "-r", first.path, absent, last.path];
  const { status, out } = resident(args);
  expect(status).toBe(1);
  expect(JSON.parse(out)).toEqual({
    repositories: [first, last].map(({ path }) => expect.objectContaining({ repository: `${path}/.git` })),
    failures: [{ name: absent, code: "NOT_FOUND", message: expect.any(String) }],
    warnings: [],
    findings: [],
  });
  for (const each of [first, last]) expect(each.fsck().git("count-objects")).toMatch(/^0 objects/);
  for (const path of [first.path, absent, last.path]) expect(readFileSync(metrics, "utf8")).toContain(path);
});

it("exits 6 if all that failed is locked", () => {
  const locked = Repo.standard();
  put(locked.file("gc.pid"), "1 elsewhere");
  expect(resident(["optimize", locked.path, Repo.standard().path]).status).toBe(6);
});

it.runIf(has("script"))("draws one bar for all", () => {
  const line = [process.execPath, bin, "optimize", "--eager", Repo.standard().path, Repo.standard().path];
  const { stdout } = spawnSync("script", ["-qec", line.join(" "), "/dev/null"], {
    encoding: "utf8",
    env: { ...process.env, TERM: "xterm" },
  });
  const bars = stdout.split("\r").filter((text) => /\[[#-]+\]/.test(text));
  expect(bars.length).toBeGreaterThan(0);
  for (const bar of bars) expect(bar).toMatch(/\] [012]\/2/);
});
