// @module-tag slow
import { execFile } from "node:child_process";
import { hash } from "node:crypto";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { backup, restore } from "../../src/index.js";
import { newFolder, newPath, noise, put, stateOf } from "../support/files.js";
import { lfsPointer, withLfsFiles } from "../support/forge.js";
import { atFirst, isFetch, sendJson, startFront } from "../support/front.js";
import { Repo } from "../support/git.js";
import {
  hosted,
  PASSWORD,
  startHttpServer,
  startSshServer,
  USER,
  useConfig,
} from "../support/git-servers.js";
import { failure, start } from "../support/gitbale.js";
import { loosePointers } from "../support/lfs-pointers.js";
import { addLfsServer } from "../support/lfs-server.js";
import { has } from "../support/programs.js";
import { keysFor, TestStore } from "../support/stores.js";

/** The stand-in runs in this process, so Git must not block it. */
const git = (cwd, ...args) => promisify(execFile)("git", args, { cwd });
const isDownload = ({ method, url }) => method === "GET" && url.pathname.startsWith("/files/");
const isBatch = ({ url }) => url.pathname.endsWith("/batch");

describe.runIf(has("lighttpd", "openssl", "git-lfs", "sshd", "gitolite"))("LFS files on a server", () => {
  let [http, front, storage, lfs, store] = [];
  beforeAll(async () => {
    http = await startHttpServer();
    [front, storage] = [await startFront(http.plain), await startFront()];
  });
  afterAll(() => Promise.all([front.stop(), storage.stop(), http.stop()]));
  beforeEach(() => {
    for (const list of [front.handlers, front.requests, storage.handlers, storage.requests]) list.length = 0;
    [lfs, store] = [addLfsServer(front, storage), new TestStore()];
    vi.stubEnv("GITBALE_REMOTE_PATIENCE", "3");
  });
  afterEach(() => vi.unstubAllEnvs());
  const at = ({ name }) => ({ path: `${front.url}/${name}.git` });

  function served(count) {
    const work = withLfsFiles(count);
    const repo = hosted(http.root, work);
    for (let i = 0; i < count; i++) lfs.put(repo.name, `file ${i}`);
    const add = (content) => {
      work.commit(content, { [`${content}.bin`]: lfsPointer(content) });
      repo.update();
      lfs.put(repo.name, content);
    };
    return Object.assign(repo, { work, add });
  }

  it("saves what git-lfs has pushed, and pushes back what git-lfs then clones", async () => {
    useConfig(["lfs.locksverify", "false"]);
    const [work, origin, target] = [Repo.init(), hosted(http.root), hosted(http.root)];
    work.git("lfs", "install");
    work.git("lfs", "track", "*.bin");
    work.commit("old", { "a.bin": noise(3_000_000, "old") });
    work.commit("new", { "a.bin": noise(1000, "new"), "b.bin": "b" });
    await git(work.path, "push", at(origin).path, "main");
    expect((await store.backup(at(origin))).skipped).toEqual([]);
    const contentsOf = (repo) => Object.keys(stateOf(repo.file("lfs/objects")));
    expect(contentsOf(await store.restore())).toEqual(contentsOf(work));

    front.requests.length = 0;
    expect(await restore({ store: store.path, destination: at(target).path })).toMatchObject({
      lfsObjects: 3,
      skipped: [],
    });
    expect(
      front.requests
        .filter(({ method }) => method === "POST")
        .slice(0, 1)
        .map(isBatch),
    ).toEqual([true]);
    expect(lfs.verified.filter((key) => key.startsWith(target.name)).length).toBe(3);
    const clone = newPath("clone");
    await git(".", "clone", at(target).path, clone);
    await git(clone, "checkout", "HEAD~");
    expect(readFileSync(join(clone, "a.bin")).equals(noise(3_000_000, "old"))).toBe(true);
  });

  it("fetches the file of every spelling of a pointer", async () => {
    const [repo, names] = [served(0), Object.keys(loosePointers("", 0))];
    const pointerOf = (name) => loosePointers(hash("sha256", name), name.length)[name];
    repo.work.commit("loose", Object.fromEntries(names.map((name) => [`${name}.bin`, pointerOf(name)])));
    repo.update();
    for (const name of names) lfs.put(repo.name, name);
    expect((await store.backup(at(repo))).skipped).toEqual([]);
    expect((await store.restore()).result.lfsObjects).toBe(names.length);
  });

  it.each([false, true])(
    "fetches each file once for each repository, a hundred to a batch (encrypted: %s)",
    async (isEncrypted) => {
      const [repo, [recipients, identities]] = [served(130), await keysFor(isEncrypted)];
      await store.backup(at(repo), recipients);
      await store.backup(at(repo), recipients);
      repo.add("later");
      await store.backup(at(repo), recipients);
      await store.backup(at(repo), { ...recipients, full: true });
      expect([lfs.batches.map(({ objects }) => objects.length), lfs.downloads.length]).toEqual([
        [100, 30, 1],
        131,
      ]);
      expect((await store.restore(identities)).result.lfsObjects).toBe(131);
      // A pointer proves no access.
      expect((await store.backup(at(hosted(http.root, repo.work)), recipients)).skipped.length).toBe(131);
    },
  );

  it("exits with 3 for what the server has lost or spoilt, and gets it once it is back", async () => {
    const [repo, [recipients, identities]] = [served(4), await keysFor(true)];
    lfs.drop(repo.name, "file 0");
    lfs.files.set(`${repo.name}/${hash("sha256", "file 1")}`, Buffer.from("file X"));
    storage.handlers.unshift(
      ({ url }, reply) => url.pathname.endsWith(hash("sha256", "file 2")) && reply.end("far too long"),
    );
    const { status, err } = await start([
      "backup",
      store.path,
      at(repo).path,
      "--recipient",
      recipients.recipients[0],
    ]).ended;
    expect([status, err.match(/skipped LFS/g).length, (await store.drill(identities)).verdict]).toEqual([
      3,
      3,
      "incomplete",
    ]);
    storage.handlers.shift();
    const comeBack = async (content) => {
      lfs.put(repo.name, content);
      front.requests.length = 0;
      const { skipped } = await store.backup(at(repo), recipients);
      return [skipped.length, front.requests.some(({ text }) => text.includes("want "))];
    };
    expect(await comeBack("file 0")).toEqual([1, false]);
    // Only the pointer has the size, and with no cache and no key only the server has the pointer.
    vi.stubEnv("XDG_CACHE_HOME", newFolder());
    expect([await comeBack("another"), await comeBack("file 1")]).toEqual([
      [1, true],
      [0, false],
    ]);
  });

  it("writes files that arrive at once into one tar file", async () => {
    const [repo, path] = [served(4), newPath("project.tar")];
    const large = Array.from({ length: 8 }, (_, i) => noise(2_500_000, i));
    for (const content of large) lfs.put(repo.name, content);
    repo.work.commit("large", Object.fromEntries(large.map((content, i) => [i, lfsPointer(content)])));
    repo.update();
    await backup({ store: path, repository: at(repo).path });
    expect((await store.restore({ store: path })).result).toMatchObject({ lfsObjects: 12, skipped: [] });
  });

  it("keeps a file that the server loses later", async () => {
    const repo = served(1);
    await store.backup(at(repo));
    lfs.files.clear();
    expect([
      (await store.backup(at(repo), { full: true })).skipped,
      (await store.restore()).result.lfsObjects,
    ]).toEqual([[], 1]);
  });

  it.each([
    ["has no LFS", (_, reply) => reply.writeHead(404).end(), 1],
    ["is out of order", (_, reply) => reply.writeHead(500).end(), 4],
    ["answers nonsense", (_, reply) => sendJson(reply, { objects: 7 }), 1],
  ])("saves the history, and says what it lacks, if the server %s", async (_, answer, requests) => {
    front.handlers.unshift(atFirst(isBatch, answer, Infinity));
    const { skipped, objects } = await store.backup(at(served(120)));
    expect([skipped.length, objects, front.requests.filter(isBatch).length]).toEqual([120, 122, requests]);
  });

  it("tries a cut download again, and takes no snapshot if it stays cut", async () => {
    const repo = served(1);
    storage.handlers.unshift(
      atFirst(
        isDownload,
        (_, reply) =>
          reply.writeHead(200, { "content-length": 6 }).write("fi", () => reply.destroy()) || true,
        6,
      ),
    );
    await failure(store.backup(at(repo)), "IO");
    expect(store.files().filter((name) => name.includes("snapshots"))).toEqual([]);
    expect((await store.backup(at(repo))).skipped).toEqual([]);
  });

  it("asks in smaller batches after a 413, and again for a link that has run out", async () => {
    Object.assign(lfs, { largestBatch: 7, expiry: { expires_in: 1, expires_at: "2999-01-01T00:00:00Z" } });
    storage.handlers.unshift(atFirst(isDownload, (_, reply) => reply.writeHead(403).end()));
    expect((await store.backup(at(served(20)))).skipped).toEqual([]);
    expect(lfs.batches.flatMap(({ objects }) => objects).length).toBeGreaterThan(21);
  });

  it("follows .lfsconfig in later runs too, but gives its host no password and no upload", async () => {
    const [repo, third] = [served(0), await startFront()];
    const elsewhere = addLfsServer(third);
    onTestFinished(third.stop);
    front.handlers.unshift(({ headers }, reply) => !headers.authorization && reply.writeHead(401).end());
    const login = (each) => ({ path: at(each).path.replace("//", "//me:s3cret@") });
    await store.backup(login(repo));
    repo.work.commit("config", { ".lfsconfig": `[lfs]\nurl = ${third.url}/big.git/info/lfs\n` });
    for (const content of ["first", "second", "with no cache"]) {
      if (content === "with no cache") vi.stubEnv("XDG_CACHE_HOME", newFolder());
      repo.add(content);
      elsewhere.put("big", content);
      expect((await store.backup(login(repo))).skipped).toEqual([]);
    }
    expect(front.requests.filter((seen) => isFetch(seen) && !seen.text.includes("have ")).length).toBe(1);
    const { warnings, lfsObjects } = await restore({
      store: store.path,
      destination: login(hosted(http.root)).path,
    });
    expect([
      lfsObjects,
      warnings.join().includes(".lfsconfig"),
      lfs.batches.map(({ operation }) => operation),
    ]).toEqual([3, true, ["upload"]]);
    expect(elsewhere.batches.map(({ headers }) => headers.authorization)).toEqual(Array(3).fill(undefined));
  });

  it("sends no password without TLS to an LFS server that a repository with TLS names", async () => {
    const repo = served(1);
    repo.work.commit("config", { ".lfsconfig": `[lfs]\nurl = ${storage.url}/lfs\n` });
    repo.update();
    storage.handlers.unshift((_, reply) => reply.writeHead(401).end());
    vi.stubEnv("GIT_SSL_CAINFO", http.certificate).stubEnv(
      "NETRC",
      put(newPath("netrc"), `machine 127.0.0.1 login ${USER} password ${PASSWORD}`),
    );
    expect((await store.backup({ path: `${http.secure}/${repo.name}` })).skipped.length).toBe(1);
    expect(storage.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);
  });

  it("uploads neither a purged file nor one that the server has, and lists one that it refuses", async () => {
    const [repo, target] = [served(3), hosted(http.root)];
    repo.add("purged");
    await store.backup(at(repo));
    repo.git("update-ref", "HEAD", "HEAD~");
    await store.backup(at(repo));
    lfs.put(target.name, "file 0");
    storage.handlers.unshift(({ text }, reply) => text === "file 1" && reply.writeHead(507).end());
    const { skipped } = await restore({ store: store.path, destination: at(target).path });
    expect(skipped.map(({ name }) => name)).toEqual([`LFS object ${hash("sha256", "file 1")}`]);
    expect(
      storage.requests
        .filter(({ method }) => method === "PUT")
        .map(({ text }) => text)
        .sort(),
    ).toEqual(["file 1", "file 2"]);
    expect(target.refs()).toBe(repo.refs());
  });

  it("asks git-lfs-authenticate over ssh, as git-lfs does", async () => {
    const [ssh, repo, log] = [await startSshServer(), served(2), newPath("log")];
    try {
      const answer = {
        href: `${at(repo).path}/info/lfs`,
        header: { Authorization: "RemoteAuth by-ssh" },
        expires_in: 600,
      };
      chmodSync(
        put(
          join(ssh.bin, "git-lfs-authenticate"),
          `#!/bin/sh\necho "$*" >>${log}; echo '${JSON.stringify(answer)}'\n`,
        ),
        0o755,
      );
      vi.stubEnv("GIT_SSH_COMMAND", ssh.command);
      expect((await store.backup({ path: `ssh://new${repo.path}` })).skipped).toEqual([]);
      await git(Repo.clone(`ssh://new${repo.path}`, "--bare").path, "lfs", "fetch", "--all");
      const [ours, theirs] = String(readFileSync(log)).split("\n");
      expect([ours, lfs.batches.map(({ headers }) => headers.authorization)]).toEqual([
        theirs,
        Array(2).fill("RemoteAuth by-ssh"),
      ]);
    } finally {
      await ssh.stop();
    }
  });
});
