import { existsSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { backupMany, drill, restoreAll } from "../../src/index.js";
import { fileOf, flipByte, newFolder, newPath } from "../support/files.js";
import { forgeOf } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { failure } from "../support/gitbale.js";
import { quickSample } from "../support/quick-sample.js";
import { resident } from "../support/resident.js";
import { TestStore } from "../support/stores.js";

const namesOf = (results) => results.map(({ name }) => name);

quickSample(it, ["1", "2"])("backs up, drills, forgets and restores a forge with -j %s", (jobs) => {
  const paths = ["a/tools.git", "b/tools.git", "b/with space", "é.git"];
  const { root, repos } = forgeOf(...paths);
  symlinkSync(root, join(root, "loop"));
  const [store, destination] = [newPath("store"), newPath("restored")];
  const json = (...args) => {
    const { status, out, err } = resident([...args, "--json", "-j", jobs]);
    expect(status, err).toBe(0);
    return JSON.parse(out);
  };
  expect(namesOf(json("backup", store, "--scan", root).repositories)).toEqual([
    "a/tools",
    "b/tools",
    "b/with space",
    "é",
  ]);
  expect(json("backup", store, "--scan", root).repositories.map(({ kind }) => kind)).toEqual(
    paths.map(() => "unchanged"),
  );
  expect(json("forget", store, "--keep-last", "1").removed).toHaveLength(4);
  expect(json("drill", store)).toMatchObject({ verdict: "good", repositories: { length: 4 } });
  json("restore", "--all", store, destination);
  for (const [i, path] of paths.entries())
    expect(new Repo(join(destination, path)).fsck().refs()).toBe(repos[i].refs());
});

it("lets no failure stop another repository, and tells of each", () => {
  const { root, repos } = forgeOf("broken", "good.git", "headless.git");
  const id = repos[0].id();
  flipByte(repos[0].file(`objects/${id.slice(0, 2)}/${id.slice(2)}`), 20);
  rmSync(repos[2].file("HEAD"));
  const { status, out, err } = resident(["backup", newPath(), "--scan", root, "/absent"]);
  expect([status, out]).toEqual([4, expect.stringContaining("1 backed up, 0 incomplete, 3 failed")]);
  for (const name of ["broken", "headless", "/absent"]) expect(err).toContain(`${name}: `);
});

it("drills and restores the others when one is damaged", async () => {
  const store = new TestStore();
  const { repositories } = await backupMany({ store: store.path, scan: [forgeOf("a", "b").root], jobs: 1 });
  flipByte(store.bundlePaths(repositories[0])[0], -30);
  expect(await drill({ store: store.path, jobs: 1 })).toMatchObject({
    verdict: "damaged",
    repositories: [{ verdict: "damaged" }, { verdict: "good" }],
  });
  const destination = newPath();
  expect(await restoreAll({ store: store.path, destination, jobs: 1 })).toMatchObject({
    failures: [{ name: "a", code: "DAMAGED" }],
  });
  expect(readdirSync(destination)).toEqual(["b"]);
});

it("gives no two repositories one name, and finds nothing to be an error", async () => {
  const { repos } = forgeOf("a/same", "b/same");
  const repositories = [repos[0].path, repos[0].path, repos[1].path];
  expect(await backupMany({ store: newPath(), repositories, jobs: 1 })).toMatchObject({
    repositories: [{ name: "same" }],
    failures: [{ code: "REFUSED" }],
  });
  await failure(backupMany({ store: newPath(), scan: [newFolder()] }), "NOT_FOUND");
});

it("tells of links that a scan does not follow, and lets a vanished repository become overdue", () => {
  const { root } = forgeOf("kept", "linked", "vanished");
  const [store, metrics] = [newPath(), newPath("backup.prom")];
  const run = () => resident(["backup", store, "--scan", root, "--metrics", metrics]);
  expect(run().status).toBe(0);
  for (const name of ["linked", "vanished"]) rmSync(join(root, name), { recursive: true });
  symlinkSync("unmounted", join(root, "linked"));
  symlinkSync(newFolder(), join(root, "group"));
  expect(run()).toMatchObject({
    status: 1,
    err: expect.stringMatching(/group is a link.*linked: .*leads nowhere/s),
  });
  expect(readFileSync(metrics, "utf8")).toMatch(/last_success_timestamp_seconds\{.*"vanished"\} [1-9]/);
});

it("restores a name that lies below another's", async () => {
  const store = new TestStore();
  for (const name of ["team", "team/x"]) await store.backup(Repo.standard(), { name });
  const seen = [];
  const onProgress = ({ done, total }) => seen.push(`${done}/${total}`);
  expect(await restoreAll({ store: store.path, destination: newPath(), jobs: 2, onProgress })).toMatchObject({
    repositories: { length: 2 },
    failures: [],
  });
  expect([...new Set(seen)]).toEqual(["0/2", "1/2", "2/2"]);
});

it("restores no name outside the destination", async () => {
  const store = new TestStore();
  await store.backup(Repo.standard(), { name: "../out" });
  const destination = newPath();
  expect((await restoreAll({ store: store.path, destination })).failures).toMatchObject([
    { code: "REFUSED" },
  ]);
  expect(existsSync(join(destination, "../out"))).toBe(false);
});

it("reads a list the same however Windows saved it", async () => {
  const { repos } = forgeOf("é", "two words");
  const text = `\r\n# comment\r\n${repos[0].path} \r\n\r\n"${repos[1].path}"`;
  const utf16 = (content) => Buffer.from(content, "utf16le");
  for (const bytes of [
    text,
    `\ufeff${text}`,
    utf16(`\ufeff${text}`),
    utf16(`\ufeff${text}`).swap16(),
    utf16(text),
  ]) {
    const { repositories, failures } = await backupMany({ store: newPath(), list: [fileOf(bytes)], jobs: 1 });
    expect([namesOf(repositories), failures]).toEqual([["é", "two words"], []]);
  }
});

it("says so when a list is in a code page", async () => {
  const list = [fileOf(Buffer.from(forgeOf("é").repos[0].path, "latin1"))];
  expect((await backupMany({ store: newPath(), list })).failures[0].message).toContain("not UTF-8");
});

it("keeps names as text in the page, the metrics and the terminal", () => {
  const { root } = forgeOf('<img src=x>"\\\n\x1b[2J', "plain");
  const [store, page, metrics] = [newPath(), newPath("page.html"), newPath("drill.prom")];
  for (const args of [
    ["backup", store, "--scan", root],
    ["drill", store, "--html", page, "--metrics", metrics],
    ["snapshots", store],
  ]) {
    const { status, out, err } = resident(args);
    expect([status, (out + err).includes("\x1b")], err).toEqual([0, false]);
  }
  expect(readFileSync(page, "utf8")).toContain("img src=x");
  expect(readFileSync(page, "utf8")).not.toMatch(/<img|<script|https?:/);
  const samples = readFileSync(metrics, "utf8")
    .split("\n")
    .filter((line) => /^[^#]/.test(line));
  expect(samples.length).toBeGreaterThan(10);
  for (const line of samples)
    expect(line).toMatch(/^gitbale_\w+\{(\w+="([^"\\]|\\["\\n])*",?)+\} [\d.e+-]+$/);
});

it("keeps the time of the last success in the metrics when a run fails", () => {
  const repo = Repo.standard();
  const [store, metrics] = [newPath(), newPath("backup.prom")];
  const value = (name) =>
    Number(new RegExp(`^gitbale_${name}\\{.*\\} (.*)$`, "m").exec(readFileSync(metrics, "utf8"))[1]);
  resident(["backup", store, repo.path, "--metrics", metrics]);
  const time = value("last_success_timestamp_seconds");
  expect([Math.abs(time - Date.now() / 1000) < 600, value("bytes") > 0, value("run_failures")]).toEqual([
    true,
    true,
    0,
  ]);
  expect(resident(["backup", store, "/absent", "--metrics", metrics]).status).toBe(1);
  expect([
    value("last_success_timestamp_seconds"),
    value("run_last_success_timestamp_seconds"),
    value("run_failures"),
  ]).toEqual([time, time, 1]);
  resident(["optimize", "-r", repo.path, "--metrics", metrics]);
  expect(readFileSync(metrics, "utf8")).toContain('gitbale_run_failures{command="optimize"} 0');
});
