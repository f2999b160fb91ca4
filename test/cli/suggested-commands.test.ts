/** Each command that a message suggests is pasted into a shell, in another folder, for paths that need quoting. */
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { delimiter, join } from "node:path";
import { describe, expect, it } from "vitest";
import { nodeFs } from "../../src/base/fs/file-system.js";
import { backupCommand } from "../../src/fleet/backup/backup-command.js";
import { snapshots } from "../../src/index.js";
import { flipByte, newFolder, put } from "../support/files.js";
import { Repo } from "../support/git.js";
import { programsFolder } from "../support/gitbale.js";
import { resident } from "../support/resident.js";
import { keysFor, TestStore } from "../support/stores.js";

const env = {
  ...process.env,
  PATH: programsFolder() + delimiter + process.env.PATH,
  GOT_AUTHOR: "A <a@example.com>",
};

/** A folder with an awkward name, which has a repository at `app`. `run` runs gitbale there. */
function workplace(source = Repo.standard()) {
  const folder = join(newFolder(), "it's my $HOME & <work>");
  mkdirSync(folder);
  const repo = new Repo(join(folder, "app"));
  renameSync(source.path, repo.path);
  return { folder, repo, run: (...args) => resident(args, { cwd: folder, env }) };
}

const paste = (command) => spawnSync("sh", ["-c", command], { cwd: newFolder(), env, encoding: "utf8" });

/** Runs the only kind of command that a message shows in backticks. */
function follow(message, status = 0) {
  const commands = new Set(Array.from(message.matchAll(/`((?:gitbale|git) .*?)`/g), ([, each]) => each));
  const whole = [...commands].filter((each) => !each.endsWith("--from STORE"));
  expect(whole, message).toHaveLength(1);
  const result = paste(whole[0]);
  expect(result.status, `${whole[0]}\n${result.stderr}`).toBe(status);
  return result;
}

describe("for a repository", () => {
  it("writes a lost index again", () => {
    const { repo, run } = workplace();
    repo.git("gc", "-q");
    const [pack] = repo.packFiles();
    for (const args of [
      ["log", "-r", "app"],
      ["listpack", pack],
    ]) {
      rmSync(pack.replace(/pack$/, "idx"));
      follow(run(...args).err);
      repo.fsck();
    }
  });

  it("removes an index that has no pack", () => {
    const { repo, run } = workplace();
    const index = put(repo.file(`objects/pack/pack-${"1".repeat(40)}.idx`), "");
    follow(run("cleanup", "-r", "app").err);
    expect(existsSync(index)).toBe(false);
  });

  it("deepens a shallow clone, for a dump and for a load", () => {
    const source = Repo.standard();
    const bundle = put(join(newFolder(), "new.bundle"), source.bundle("main~2..main"));
    for (const args of [["dump"], ["load", "-i", bundle]]) {
      const { run } = workplace(Repo.clone(`file://${source.path}`, "--depth=1"));
      follow(run(...args, "-r", "app").err);
      expect(run(...args, "-r", "app").status).toBe(0);
    }
  });

  it("checks a file or a folder of the wrong kind", () => {
    const { run } = workplace();
    run("dump", "-r", "app", "-o", "a.bundle");
    run("backup", "store", "app");
    for (const args of [
      ["info", "a.bundle"],
      ["indexpack", "a.bundle"],
      ["restore", "a.bundle", "copy"],
      ["info", "store"],
      ["verify", "store"],
      ["verify", "app"],
    ])
      follow(run(...args).err);
  });
});

describe("for a store", () => {
  it("repeats a backup's key, by its full path, only where a source may be a URL", () => {
    const options = { store: "store", recipients: ["age1x"], identities: ["key.txt"] };
    const commandFor = (sources) => backupCommand(nodeFs, { ...options, ...sources }).join(" ");
    for (const sources of [{ repositories: ["http://127.0.0.1/a.git"] }, { list: ["list.txt"] }])
      expect(commandFor(sources)).toContain(`--identity ${join(process.cwd(), "key.txt")}`);
    expect(commandFor({ scan: ["."] })).not.toContain("--identity");
  });

  it("has Git apply a filter that a restore could not", () => {
    const source = Repo.standard();
    source.git("config", "filter.loud.smudge", "tr a-z A-Z");
    source.git("config", "filter.loud.clean", "tr A-Z a-z");
    source.commit("filtered", { ".gitattributes": "*.loud filter=loud\n", "a.loud": "HELLO\n" });
    const { folder, run } = workplace(source);
    run("backup", "store", "app");
    const { findings } = JSON.parse(run("restore", "--json", "store", "copy").out);
    const { message } = findings.find(({ remedy }) => remedy?.[0] === "git");
    rmSync(join(folder, "copy/a.loud"));
    follow(message);
    expect(readFileSync(join(folder, "copy/a.loud"), "utf8")).toBe("HELLO\n");
  });

  it("retires what is overdue, from the message and from the page", () => {
    for (const isFromPage of [false, true]) {
      const { folder, run } = workplace();
      run("backup", "store", "app", "--name", "team's app");
      const drill = () => run("drill", "store", "--max-age", "0s", "--html", "page.html");
      const { err } = drill();
      const [, code] = /<code>(.*?)<\/code>/.exec(readFileSync(join(folder, "page.html"), "utf8"));
      follow(
        isFromPage ? `\`${code.replace(/&#(\d+);/g, (_, number) => String.fromCharCode(number))}\`` : err,
      );
      expect(drill().status).toBe(0);
    }
  });

  it("drills with the restore's key, and gives up the spoilt snapshot", async () => {
    const { folder, repo, run } = workplace();
    const [forBackup, { identities }] = await keysFor(true);
    const store = Object.assign(new TestStore(), { path: join(folder, "store") });
    renameSync(identities[0], join(folder, "key.txt"));
    flipByte(store.bundlePaths(await store.backup(repo, forBackup))[0], -30);
    const drill = follow(run("restore", "store", "copy", "--identity", "key.txt").err, 4);
    const { id } = await store.backup(repo, { ...forBackup, full: true });
    follow(drill.stderr);
    expect((await snapshots({ store: store.path })).snapshots.map((each) => each.id)).toEqual([id]);
  });

  it("names --accept-missing in words, and removes an older incomplete snapshot", () => {
    const { repo, run } = workplace();
    const broken = put(repo.file("refs/heads/broken"), "");
    run("backup", "store", "app");
    const { err } = run("drill", "store");
    expect([err.includes("--accept-missing"), err.includes("`")]).toEqual([true, false]);
    rmSync(broken);
    run("backup", "store", "app");
    follow(run("drill", "store", "--all-snapshots").err);
    expect(run("drill", "store", "--all-snapshots").status).toBe(0);
  });
});

describe("for a Got work tree", () => {
  it("updates the work tree, and continues a merge", () => {
    const source = Repo.standard();
    source.git("checkout", "-qb", "topic");
    source.commit("on topic", { "topic.txt": "topic\n" });
    source.git("checkout", "-q", "main");
    const { repo, run } = workplace(source);
    run("got", "checkout", "app", "work");
    repo.commit("four");
    const got = (...args) => run("got", "-C", "work", ...args);
    follow(got("merge", "-n", "topic").err);
    expect(got("merge", "-n", "topic").status).toBe(0);
    follow(got("update").err);
    expect(repo.id("main^2")).toBe(repo.id("topic"));
  });

  it("refuses -C without a folder or a command", () => {
    const { run } = workplace();
    expect([run("got", "-C", "app").status, run("got", "-C", "absent", "status").status]).toEqual([2, 1]);
  });
});
