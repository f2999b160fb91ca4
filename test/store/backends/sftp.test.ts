// @module-tag slow
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { OwnerMark } from "../../../src/base/durable/owner-mark.js";
import { backup, backupMany, copy, drill, forget, restore, snapshots } from "../../../src/index.js";
import { collect, putBytes } from "../../../src/store/backends/store.js";
import { newFolder, newPath, noise, projectRoot, put, stateOf } from "../../support/files.js";
import { forgeOf } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { failure, programsFolder, start } from "../../support/gitbale.js";
import { has } from "../../support/programs.js";
import { openedStore } from "../../support/remote-stores.js";
import { resident } from "../../support/resident.js";
import { startRedis } from "../../support/servers.js";
import { startSftpServer } from "../../support/sftp-server.js";
import { TestStore } from "../../support/stores.js";
import { Terminal } from "../../support/terminal.js";

const MiB = 2 ** 20;
const pathsIn = (folder) => readdirSync(folder, { recursive: true }).sort();
const temporaryFilesIn = (folder) =>
  existsSync(folder) ? pathsIn(folder).filter((path) => path.includes(".tmp-")) : [];
const isRunning = (pid) => {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
};

describe.skipIf(!has("sshd"))("an sftp store", () => {
  let server: Awaited<ReturnType<typeof startSftpServer>>;
  beforeAll(async () => {
    server = await startSftpServer();
  });
  afterAll(() => server?.stop());
  beforeEach(() => {
    server.takeLogins();
    return () => vi.unstubAllEnvs();
  });

  /** A new store behind a server that runs `command`. */
  function behind(command, folder = newPath("store")) {
    server.setCommand(command);
    return { store: `sftp:custom:${folder}`, folder };
  }

  /** A new store whose server has a `fault` of sftp-meddler.cjs. */
  function meddled(fault) {
    const [folder, copyAtCut] = [newPath("store"), newPath()];
    const meddler = `'${process.execPath}' '${projectRoot}/test/support/sftp-meddler.cjs'`;
    return { ...behind(`exec ${meddler} $SFTP '${fault}' ${folder} ${copyAtCut}`, folder), copyAtCut };
  }

  it("serves every command, below the login's folder", async () => {
    const [repo, old] = [Repo.standard(), new TestStore(1)];
    const run = (...args) => {
      const result = resident(args);
      expect(result.status, `${args.join(" ")}: ${result.err}`).toBe(0);
      expect(server.takeLogins(), args.join(" ")).toHaveLength(1);
      return result.out;
    };
    const store = "sftp:nas:my git";
    await old.backup(repo);
    run("copy", old.path, store);
    run("upgrade", `sftp://nas:${server.port}/~/my%20git/`);
    repo.commit("more", { "new.txt": "news" });
    run("backup", store, repo.path);
    expect(JSON.parse(run("snapshots", store, "--json")).snapshots).toHaveLength(2);
    run("drill", store);
    expect(run("cat", "--from", store, "new.txt")).toBe("news");
    expect(run("log", "--from", store)).toContain(repo.id());
    expect(run("tree", "--from", store)).toContain("new.txt");
    const [bundle, restored, all, local, clone] = [
      newPath("x.bundle"),
      newPath(),
      newPath(),
      newPath(),
      newPath(),
    ];
    run("dump", "--from", store, "-o", bundle);
    expect(repo.git("bundle", "list-heads", bundle)).toContain(repo.id());
    run("restore", store, restored);
    run("restore", "--all", store, all);
    expect(new Repo(restored).fsck().refs()).toBe(repo.refs());
    const blob = repo.git("rev-parse", "HEAD:new.txt");
    put(repo.file(`objects/${blob.slice(0, 2)}/${blob.slice(2)}`), "spoilt");
    run("mend", "-r", repo.path, "--from", store);
    repo.fsck();
    run("forget", store, "--keep-last", "1");
    run("copy", store, local);
    expect((await drill({ store: local })).verdict).toBe("good");
    run("retire", store, "--name", "repo");
    const env = { ...process.env, PATH: `${programsFolder()}:${process.env.PATH}` };
    execFileSync("git", ["clone", "-q", `bale::${store}#repo`, clone], { env, stdio: "pipe" });
    expect([new Repo(clone).id(), server.takeLogins().length]).toEqual([repo.id(), 1]);
    expect(readdirSync(server.home)).toEqual(["my git"]);
    await failure(copy({ from: store, to: "sftp://nas/~/my%20git/inside" }), "USAGE");
  });

  it("has the files and modes of a store in a folder", async () => {
    const [local, inFolder, onServer] = [new TestStore(), newPath(), newPath()];
    await local.backup(Repo.standard());
    for (const to of [inFolder, server.addressOf(onServer)]) await copy({ from: local.path, to });
    const modesIn = (folder) => ["", ...pathsIn(folder)].map((path) => statSync(join(folder, path)).mode);
    expect([stateOf(onServer), modesIn(onServer)]).toEqual([stateOf(inFolder), modesIn(inFolder)]);
  });

  it("warns if not even the folder above a new store exists, and refuses a file", async () => {
    const repository = Repo.standard().path;
    const { findings } = await backup({ store: server.addressOf(join(newPath(), "git")), repository });
    expect(findings).toMatchObject([{ kind: "store-vanished" }]);
    await failure(backup({ store: server.addressOf(put(newPath(), "text")), repository }), "REFUSED");
    await failure(snapshots({ store: server.addressOf(newPath()) }), "NOT_FOUND");
  });

  it("logs in once for a run on several threads, and leaves no ssh behind", async () => {
    const { root } = forgeOf("a", "b.git", "c");
    const store = server.addressOf(newPath());
    for (const kind of ["full", "unchanged"]) {
      const { repositories } = await backupMany({ store, scan: [root], jobs: 2 });
      expect(repositories.map((each) => each.kind)).toEqual([kind, kind, kind]);
      expect(server.takeLogins().map(isRunning)).toEqual([false]);
    }
  });

  it.skipIf(!has("redis-server"))("logs in once for all the jobs of a worker", async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    const worker = start(["worker", "--queue", redis.url]);
    onTestFinished(() => void worker.child.kill("SIGKILL"));
    const run = await backupMany({
      store: server.addressOf(newPath()),
      scan: [forgeOf("a", "b").root],
      queue: redis.url,
    });
    expect([run.repositories.length, run.failures]).toEqual([2, []]);
    worker.child.kill();
    await worker.ended;
    expect(server.takeLogins().map(isRunning)).toEqual([false, false]);
  });

  it("takes few requests for a night on which nothing is new", async () => {
    const log = newPath();
    const { store } = behind(`exec $SFTP -e -l DEBUG3 2>${log}`);
    const repository = Repo.standard().path;
    for (const _ of [1, 2]) await backup({ store, repository });
    expect(new Set(readFileSync(log, "utf8").match(/request \d+/g)).size).toBeLessThan(95);
  });

  it.each([
    ["stranger", "REFUSED", /log in/],
    ["unknown", "REFUSED", /server's key/],
    ["no-sftp", "UNSUPPORTED", /SFTP/],
    ["custom", "UNSUPPORTED", /Welcome/],
  ])("fails at the first try on the host %s", async (host, code, words) => {
    server.setCommand("echo Welcome; exec $SFTP");
    if (host === "no-sftp") onTestFinished(await server.startWithoutSftp());
    const message = await failure(snapshots({ store: `sftp:${host}:git` }), code);
    expect([message, server.takeLogins().map(isRunning)]).toEqual([expect.stringMatching(words), [false]]);
  });

  it("says that ssh is missing, and refuses bad settings", async () => {
    vi.stubEnv("GIT_SSH_COMMAND", "").stubEnv("GIT_SSH", join(newFolder(), "ssh"));
    expect(await failure(snapshots({ store: "sftp:nas:git" }), "UNSUPPORTED")).toContain("ENOENT");
    vi.stubEnv("GITBALE_SFTP_REQUESTS", "0");
    await failure(snapshots({ store: "sftp:nas:git" }), "USAGE");
  });

  it("gives up on a server that stays down, or stays silent", async () => {
    vi.stubEnv("GITBALE_SFTP_PATIENCE", "1");
    const refused = await server.whileDown(() => failure(snapshots({ store: "sftp:nas:git" }), "IO"));
    expect(refused).toContain("Connection refused");
    expect(await failure(snapshots(behind("cat >/dev/null")), "IO")).toContain("sent nothing");
  });

  it.each(["lost reply to a rename", "silence"])("repeats a write after: %s", async (fault) => {
    vi.stubEnv("GITBALE_SFTP_PATIENCE", "9");
    const { store, folder } = meddled(fault);
    await putBytes(await openedStore(store), "x", Buffer.from("text"), "");
    expect([pathsIn(folder), readFileSync(join(folder, "x"), "utf8")]).toEqual([["x"], "text"]);
    expect(server.takeLogins().length).toBeGreaterThan(1);
  });

  it("goes on with a long upload from its last sync", async () => {
    vi.stubEnv("GITBALE_SFTP_PATIENCE", "6");
    const [{ store, folder }, bytes] = [meddled("cuts in an upload"), noise(14 * MiB)];
    await putBytes(await openedStore(store), "x", bytes, "");
    expect([pathsIn(folder), readFileSync(join(folder, "x")).equals(bytes)]).toEqual([["x"], true]);
    expect(server.takeLogins().length).toBeGreaterThan(1);
  });

  it.each(["cuts in a download", "short reads"])("reads a file whole despite %s", async (fault) => {
    const [{ store, folder }, bytes] = [meddled(fault), noise(2 * MiB)];
    put(join(folder, "x"), bytes);
    expect((await collect((await openedStore(store)).read("x"))).equals(bytes)).toBe(true);
  });

  it.each(["slash in a name", "too many names", "huge packet", "wrong id", "wrong type"])(
    "refuses a reply with: %s",
    async (fault) => {
      const { store, folder } = meddled(fault);
      put(join(folder, "name"), "");
      expect(await failure((await openedStore(store)).list(""), "IO")).toContain("not valid SFTP");
    },
  );

  it("survives a server that is killed in mid-upload, for all threads of a run", async () => {
    const { root, repos } = forgeOf("a", "b");
    repos[0].commit("large", { large: noise(4 * MiB) });
    const { store, folder, copyAtCut } = meddled("sshd is killed");
    const run = await backupMany({ store, scan: [root], jobs: 2 });
    expect([run.failures, server.takeLogins().length]).toEqual([[], 2]);
    const large = pathsIn(copyAtCut).filter((path) => statSync(join(copyAtCut, path)).size > MiB);
    expect(large).toEqual([expect.stringContaining("/data/.tmp-")]);
    expect([(await drill({ store: folder })).verdict, temporaryFilesIn(folder)]).toEqual(["good", []]);
  });

  it.skipIf(!has("tmux"))("removes its lock and its temporary file after Ctrl-C in mid-upload", async () => {
    const repo = Repo.init();
    repo.commit("large", { large: noise(8 * MiB) });
    const { store, folder } = meddled("cuts in an upload");
    // A second login would find no config, and so could not clean up.
    const config = put(newPath(), readFileSync(server.config));
    vi.stubEnv("GIT_TERMINAL_PROMPT", "1").stubEnv("GIT_SSH_COMMAND", `ssh -F ${config}`);
    const terminal = new Terminal(200);
    await terminal.run(`backup ${store} ${repo.path}`, /./);
    const isUploading = () =>
      temporaryFilesIn(folder).some((path) => statSync(join(folder, path)).size > MiB / 4);
    await vi.waitFor(() => expect(isUploading()).toBe(true), { timeout: 60_000, interval: 10 });
    rmSync(config);
    await terminal.press("C-c", /exit 130/);
    expect(pathsIn(folder).filter((path) => /\.tmp-|locks\//.test(path))).toEqual([]);
  });

  it("clears the temporary files of ended runs, and old ones from other machines", async () => {
    const [folder, repository] = [newPath(), Repo.standard().path];
    await backup({ store: folder, repository });
    const [ended, running] = [new OwnerMark(), new OwnerMark()];
    ended.release();
    const foreign = (digit) => `gb${digit.repeat(40)}_1`;
    for (const place of ["", "catalog", "repositories/repo/data"]) {
      for (const mark of [ended.text, running.text, foreign("1")])
        put(join(folder, place, `.tmp-${mark}`), "part");
      utimesSync(put(join(folder, place, `.tmp-${foreign("2")}`), "part"), 1e9, 1e9);
    }
    await backup({ store: server.addressOf(folder), repository });
    const marks = temporaryFilesIn(folder).map((path) => path.split(".tmp-")[1]);
    expect([marks.length, new Set(marks)]).toEqual([6, new Set([running.text, foreign("1")])]);
  });

  it("works on a server without OpenSSH's extensions", async () => {
    const { store, folder } = behind("exec $SFTP -P posix-rename,fsync,limits,statvfs,hardlink");
    const repo = Repo.standard();
    for (const name of ["a", "b"]) {
      repo.commit(name, { large: noise(200_000, name) });
      await backup({ store, repository: repo.path });
    }
    expect((await forget({ store, keepLast: 1 })).removed).toHaveLength(1);
    expect((await drill({ store })).verdict).toBe("good");

    const [files, path] = [await openedStore(store), join(folder, "x")];
    const replace = async (bytes) => {
      utimesSync(path, 1e9, 1e9);
      const { ino } = statSync(path);
      await putBytes(files, "x", bytes, "");
      expect([readFileSync(path).equals(bytes), statSync(path).mtimeMs > 1.1e12]).toEqual([true, true]);
      return statSync(path).ino === ino ? "in place" : "renamed";
    };
    put(path, "old");
    const ways = [];
    for (const bytes of [Buffer.from("new"), noise(99_999, 1), noise(99_999, 1), noise(99_999, 2)])
      ways.push(await replace(bytes));
    expect([ways, temporaryFilesIn(folder)]).toEqual([["in place", "renamed", "in place", "renamed"], []]);
  });

  it("restores from an account that may only read, and says that it may not write", async () => {
    const [local, repo] = [new TestStore(), Repo.standard()];
    await local.backup(repo);
    const [{ store }, destination] = [behind("exec $SFTP -R", local.path), newPath()];
    await restore({ store, destination });
    expect(new Repo(destination).refs()).toBe(repo.refs());
    expect(await failure(backup({ store, repository: repo.path }), "IO")).toContain("may not write");
  });

  it.skipIf(!has("setpriv"))("does not take a folder that it may not enter for empty", async () => {
    const local = new TestStore();
    await local.backup(Repo.standard());
    const asUser = process.geteuid() === 0 ? "setpriv --bounding-set=-dac_override,-dac_read_search" : "";
    const { store } = behind(`exec ${asUser} $SFTP`, local.path);
    const folder = join(local.path, "repositories/repo/snapshots");
    chmodSync(folder, 0o600);
    await failure(snapshots({ store }), "IO").finally(() => chmodSync(folder, 0o700));
    expect((await snapshots({ store })).snapshots).toHaveLength(1);
  });

  it("backs up from an account that may not delete", async () => {
    const [{ store, folder }, repository] = [behind("exec $SFTP -P remove,rmdir"), Repo.standard().path];
    for (const _ of [1, 2]) expect((await backup({ store, repository })).warnings).toEqual([]);
    expect(await failure(forget({ store, keepLast: 1, name: "repo" }), "IO")).toContain("may not remove");
    expect((await snapshots({ store: folder })).snapshots).toHaveLength(2);
  });

  it("fails on a full disk, on which forget still frees space", async () => {
    const [local, repo] = [new TestStore(), Repo.standard()];
    for (const name of ["a", "b"]) {
      repo.commit(name);
      await local.backup(repo, { full: true });
    }
    const { store } = behind("trap '' XFSZ; ulimit -f 0; exec $SFTP", local.path);
    repo.commit("c");
    expect(await failure(backup({ store, repository: repo.path }), "IO")).toContain("full");
    expect(temporaryFilesIn(local.path)).toEqual([]);
    expect((await forget({ store, keepLast: 1 })).freedBytes).toBeGreaterThan(0);
    expect((await local.drill()).verdict).toBe("good");
  });

  it.skipIf(!has("tmux"))("lets ssh ask on a terminal, even below git clone", async () => {
    const [local, clone] = [new TestStore(), newPath()];
    await local.backup(Repo.standard());
    vi.stubEnv("GIT_TERMINAL_PROMPT", "1").stubEnv("PATH", `${programsFolder()}:${process.env.PATH}`);
    vi.stubEnv("GIT_SSH_COMMAND", `${process.env.GIT_SSH_COMMAND} -o UserKnownHostsFile=${newPath()}`);
    const terminal = new Terminal(200);
    terminal.tmux("send-keys", "-l", `git clone -q bale::sftp:nas:${local.path} ${clone}; echo "exit $?"`);
    await terminal.press("Enter", /continue connecting/);
    await terminal.press("y e s Enter", /exit 0/);
    expect(new Repo(clone).fsck().refs()).toContain("refs/heads/main");
  });
});
