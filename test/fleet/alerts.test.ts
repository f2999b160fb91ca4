import { spawnSync } from "node:child_process";
import { readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { metricsText } from "../../src/fleet/reports/metrics.js";
import { fileOf, flipByte, newFolder, newPath, projectRoot, put } from "../support/files.js";
import { forgeOf } from "../support/forge.js";
import { has } from "../support/programs.js";
import { resident } from "../support/resident.js";
import { TestStore } from "../support/stores.js";

const repositoriesIn = (file) =>
  Array.from(
    readFileSync(file, "utf8").matchAll(/^gitbale_last_success\w+\{.*repository="(.*)"/gm),
    ([, name]) => name,
  ).sort();

it("leaves no series for a repository that has recovered, is retired or is excluded", () => {
  const { root, repos } = forgeOf("a", "b", "c");
  const [store, metrics, drilled, away] = [newPath(), newPath("b.prom"), newPath("d.prom"), newPath()];
  const list = fileOf(repos.map(({ path }) => path).join("\n"));
  const night = (...args) => [
    resident(["backup", store, "--metrics", metrics, "-j", "1", ...args]).status,
    repositoriesIn(metrics),
  ];
  renameSync(repos[1].path, away);
  expect(night("--list", list)).toEqual([1, [repos[1].path, "a", "c"]]);
  renameSync(away, repos[1].path);
  expect(night("--list", list)).toEqual([0, ["a", "b", "c"]]);
  resident(["drill", store, "--metrics", drilled]);
  for (const path of [repos[1].path, join(store, "repositories/b")]) rmSync(path, { recursive: true });
  expect(night("--scan", root, "--exclude", "c")).toEqual([0, ["a", "b"]]);
  resident(["retire", store, "--name", "b"]);
  expect(night("--scan", root)).toEqual([0, ["a", "c"]]);
  expect([resident(["drill", store, "--metrics", drilled]).status, repositoriesIn(drilled)]).toEqual([
    0,
    ["a", "c"],
  ]);
});

it.runIf(has("promtool"))(
  "writes metrics that promtool accepts, whatever a repository is called",
  async () => {
    const name = 'a"b\\c\n$&é}';
    const record = { name, succeeded: true, seconds: 1e-7, bytes: 5, ageSeconds: 60 };
    const textOf = (repositories, old = "") =>
      metricsText(
        { command: "drill", seconds: 0.5, succeeded: true, repositories },
        old.split("\n"),
        async () => new Set(),
      );
    const first = await textOf([record]);
    const [success] = /^gitbale_last_success.*/m.exec(first);
    for (const input of [
      first,
      await textOf([], first),
      await textOf([record, { name, succeeded: false }], first),
    ]) {
      expect(spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" })).toMatchObject({
        status: 0,
        stderr: "",
      });
      expect(input.match(/^gitbale_last_success.*/gm)).toEqual([success]);
    }
  },
);

it.runIf(has("promtool"))("has sample rules that each fire and clear", { tags: "slow" }, () => {
  const folder = newFolder();
  const rules = /```yaml\n(.*?)```/s.exec(
    readFileSync(join(projectRoot, "docs/guides/monitoring.md"), "utf8"),
  )[1];
  put(join(folder, "rules.yml"), rules);
  const [{ root }, store] = [forgeOf("a"), newPath()];
  const series = ["backup", "drill"].flatMap((command) => {
    const file = join(folder, `${command}.prom`);
    resident([command, store, "--metrics", file, ...(command === "backup" ? ["--scan", root] : [])]);
    return readFileSync(file, "utf8").match(/^gitbale_\S+/gm);
  });
  const [DAYS, HOUR] = [4, 3600];
  /** Samples each hour of jobs that run each midnight. On the second and third day, `trouble` changes a series' value. */
  const story = (trouble) =>
    series.map((name) => {
      const values = Array.from({ length: 24 * DAYS }, (_, hour) => {
        const usual = name.includes("timestamp") ? (hour - (hour % 24)) * HOUR : 0;
        return (hour >= 24 && hour < 72 ? trouble(name) : undefined) ?? usual;
      });
      return { series: name, values: values.join(" ") };
    });
  const stopped = (command) => (name) => (name.includes(`"${command}"`) ? 0 : undefined);
  const absent = (command) => (name) => (name.includes(`"${command}"`) ? "_" : undefined);
  const cases = [
    [
      "GitBackupOverdue",
      (name) => (name.includes("repository=") ? 0 : undefined),
      { command: "backup", repository: "a" },
    ],
    [
      "GitBackupJobFailing",
      (name) => (name === 'gitbale_run_failures{command="drill"}' ? 1 : undefined),
      { command: "drill" },
    ],
    ...[stopped, absent].flatMap((how) => [
      ["GitBackupNotRunning", how("backup"), { command: "backup" }],
      ["GitDrillNotRunning", how("drill"), { command: "drill" }],
    ]),
  ];
  const alerts = Array.from(rules.matchAll(/alert: (\w+)/g), ([, name]) => name);
  expect([...new Set(cases.map(([name]) => name))].sort()).toEqual(alerts.toSorted());
  const tests = cases.map(([alertname, trouble, exp_labels]) => ({
    interval: "1h",
    input_series: story(trouble),
    alert_rule_test: [
      ...["23h", "80h"].flatMap((eval_time) =>
        alerts.map((name) => ({ eval_time, alertname: name, exp_alerts: [] })),
      ),
      { eval_time: "60h", alertname, exp_alerts: [{ exp_labels }] },
    ],
  }));
  put(
    join(folder, "test.json"),
    JSON.stringify({ rule_files: ["rules.yml"], evaluation_interval: "1h", tests }),
  );
  const { status, stdout, stderr } = spawnSync("promtool", ["test", "rules", "test.json"], {
    cwd: folder,
    encoding: "utf8",
  });
  expect(status, stdout + stderr).toBe(0);
});

it("puts failures before the charts on the drill's page, each with its next step", async () => {
  const [{ repos }, store, page] = [forgeOf("sound", "spoilt"), new TestStore(), newPath("page.html")];
  await store.backup(repos[0]);
  flipByte(store.bundlePaths(await store.backup(repos[1]))[0], -30);
  resident(["drill", store.path, "--html", page]);
  expect(readFileSync(page, "utf8")).toMatch(
    />spoilt<.*gitbale backup --full.*class="charts".*class="name">sound</s,
  );
});
