/** Looking for uncommitted work in a snapshot. */
import { spawnSync } from "node:child_process";
import { readFileSync, rmSync, symlinkSync } from "node:fs";
import { basename, delimiter, dirname, join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { flipByte, newFolder, newPath, noise, put } from "../support/files.js";
import { Repo } from "../support/git.js";
import { programsFolder } from "../support/gitbale.js";
import { json } from "../support/looking.js";
import { quickSample } from "../support/quick-sample.js";
import { resident } from "../support/resident.js";
import { keysFor, TestStore } from "../support/stores.js";

const WORK = {
  "draft.txt": "an idea\n",
  story: "edited\n",
  "ideas/-it's one": "one\n",
  "ideas/large": noise(3_000_000),
  "ideas/empty": "",
  "-dashed": "dashed\n",
  staged: "staged\n",
  "dir/two.txt": "edited and staged\n",
};

/** Runs the last command that a message suggests, through a shell and in another folder. */
function pasted(message: string): { folder: string; bytes: Buffer } {
  const [folder, command] = [newFolder(), message.split("`").at(-2) as string];
  const env = { ...process.env, PATH: programsFolder() + delimiter + process.env.PATH };
  const { status, stdout, stderr } = spawnSync("sh", ["-c", command], {
    cwd: folder,
    env,
    maxBuffer: 2 ** 24,
  });
  expect(status, String(stderr)).toBe(0);
  return { folder, bytes: stdout };
}

quickSample(describe, [false, true])("with encryption %s", (isEncrypted) => {
  let repo: Repo, store: TestStore, snapshot: string, keys: string[];
  /** The store is named by a relative path, which a suggested command must not depend on. */
  const look = (command: string, ...args: string[]) =>
    resident([command, "--from", basename(store.path), ...keys, ...args], { cwd: dirname(store.path) });

  beforeAll(async () => {
    const [forBackup, { identities = [] }] = await keysFor(isEncrypted);
    [repo, store, keys] = [
      Repo.standard(),
      new TestStore(),
      identities.flatMap((key) => ["--identity", key]),
    ];
    const linked = newPath("linked");
    repo.git("worktree", "add", "-q", linked);
    put(join(linked, "elsewhere"), "linked\n");
    for (const [name, content] of Object.entries(WORK)) put(join(repo.path, name), content);
    symlinkSync("story", join(repo.path, "link"));
    repo.git("add", "staged", "dir/two.txt");
    rmSync(join(repo.path, "dir/three.txt"));
    snapshot = (await store.backup(repo, { uncommitted: true, ...forBackup })).id;
  });

  it("prints each file as the work tree had it", () => {
    for (const [name, content] of Object.entries({ ...WORK, link: "story", "dir/one.txt": "one\n" })) {
      const { status, bytes, err } = look("cat", "--uncommitted", `./${name}`);
      expect([name, status, err, bytes.equals(Buffer.from(content))]).toEqual([name, 0, "", true]);
    }
    expect(json(["cat", "--uncommitted", "--from", store.path, ...keys, "draft.txt"])).toMatchObject({
      id: repo.git("hash-object", "draft.txt"),
      type: "blob",
      size: 8,
      content: WORK["draft.txt"],
    });
    for (const name of ["dir/three.txt", "never", "ideas"])
      expect(look("cat", "--uncommitted", name).status).toBe(1);
  });

  it.each([
    ["cat", "-dashed"],
    ["cat", "ideas/-it's one"],
    ["tree", "staged"],
    ["blame", "draft.txt"],
    ["log", "draft.txt"],
  ])("lets %s fail for %s with a command that prints it", (command, name) => {
    const { status, out, err } = look(command, `./${name}`);
    expect([status, out, String(pasted(err).bytes)]).toEqual([1, "", WORK[name]]);
  });

  it("prints the committed version of an edited file, with a note", () => {
    for (const name of ["story", "dir/two.txt"]) {
      const { status, out, err } = look("cat", name);
      expect([status, out]).toEqual([0, String(repo.run(["show", `HEAD:${name}`]))]);
      expect(String(pasted(err).bytes)).toBe(WORK[name]);
    }
    for (const args of [["dir/one.txt"], ["-c", "HEAD", "story"], ["HEAD:story"]])
      expect(look("cat", ...args)).toMatchObject({ status: 0, err: "" });
    expect(look("cat", "never").err).not.toContain("uncommitted");
  });

  it("leads to a restore for several files, and for another work tree's", () => {
    const { findings } = JSON.parse(look("checkout", "--json", newPath("files")).out);
    expect(findings).toMatchObject([
      { kind: "uncommitted-work", remedy: expect.arrayContaining(["restore"]) },
    ]);
    const restored = (message: string, name: string): string =>
      readFileSync(join(pasted(message).folder, `restored-${snapshot}`, name), "utf8");
    expect(restored(look("tree", "ideas").err, "ideas/-it's one")).toBe("one\n");
    expect(restored(look("cat", "elsewhere").err, ".git/linked-work-trees/linked/elsewhere")).toBe(
      "linked\n",
    );
  });
});

it("finds the files of a repository that has no commit, also in an archive that is piped in", () => {
  const repo = Repo.init();
  put(join(repo.path, "draft"), "text");
  const input = resident(["backup", "--uncommitted", "-", repo.path]).bytes;
  expect(resident(["cat", "--from", "-", "draft"], { input })).toMatchObject({
    status: 1,
    err: expect.stringMatching(/^[^`]*--uncommitted[^`]*$/),
  });
  expect(resident(["cat", "--uncommitted", "--from", "-", "draft"], { input }).out).toBe("text");
});

it("refuses the flag where there is no such work", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  await store.backup(repo);
  const statusWith = (...args: string[]) => resident(["cat", "--uncommitted", ...args, "story"]).status;
  expect(statusWith("-r", repo.path)).toBe(2);
  expect(statusWith("--from", store.path, "-c", "HEAD")).toBe(2);
  expect(statusWith("--from", store.path)).toBe(1);
});

it("shows a commit although the list of uncommitted work is damaged", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  const saved = await store.backup(repo, { uncommitted: true });
  flipByte(store.dataPath(store.state(saved).uncommitted), 12);
  expect(resident(["cat", "--from", store.path, "dir/one.txt"])).toMatchObject({ status: 0, out: "one\n" });
  expect(resident(["cat", "--uncommitted", "--from", store.path, "story"])).toMatchObject({
    status: 4,
    out: "",
  });
});
