// @module-tag slow
import { chmodSync, readFileSync } from "node:fs";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { restore } from "../../src/index.js";
import { flipByte, newPath, noise, put } from "../support/files.js";
import { allObjectsOf } from "../support/forge.js";
import { atFirst, startFront } from "../support/front.js";
import { Repo } from "../support/git.js";
import { hosted, startHttpServer, startSshServer } from "../support/git-servers.js";
import { failure, gitbale } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { keysFor, TestStore } from "../support/stores.js";

const isPush = ({ method, url }) => method === "POST" && url.pathname.endsWith("receive-pack");
const addHook = (repo, name, text) =>
  chmodSync(put(repo.file(`hooks/${name}`), `#!/bin/sh\n${text}\n`), 0o755);

function withTags(count) {
  const repo = Repo.standard();
  repo.run(
    ["update-ref", "--stdin"],
    Array.from({ length: count }, (_, i) => `create refs/tags/v${i} HEAD\n`).join(""),
  );
  return repo;
}

/** Three lines of commits of `size` bytes each: one on main, one that it merges, and one that only a tag reaches. */
function heavyProject(size = 60_000) {
  const repo = Repo.init();
  const grow = (line) => {
    for (let i = 0; i < 4; i++) repo.commit(`${line}${i}`, { [`${line}${i}`]: noise(size, line + i) });
  };
  grow("main");
  for (const line of ["tagged", "merged"]) {
    repo.git("switch", "-q", "--detach", "main~2");
    grow(line);
    repo.git("tag", "-a", "-m", line, line);
  }
  repo.git("switch", "-q", "main");
  repo.git("merge", "-q", "-m", "merge", "merged");
  repo.git("tag", "-d", "merged");
  return Repo.clone(repo.path, "--mirror");
}

describe.runIf(has("lighttpd", "openssl", "sshd", "gitolite"))("a restore to a server", () => {
  let [http, ssh, front, target] = [];
  beforeAll(async () => {
    [http, ssh] = [await startHttpServer(), await startSshServer()];
    front = await startFront(http.plain);
  });
  afterAll(() => Promise.all([front.stop(), http.stop(), ssh.stop()]));
  beforeEach(() => {
    [front.handlers.length, front.requests.length] = [0, 0];
    target = hosted(http.root);
    vi.stubEnv("GIT_SSH_COMMAND", ssh.command).stubEnv("GITBALE_REMOTE_PATIENCE", "5");
  });
  afterEach(() => vi.unstubAllEnvs());

  async function pushed(repo, destination = `${front.url}/${target.name}.git`, options = {}) {
    const store = new TestStore();
    await store.backup(repo);
    return restore({ store: store.path, destination, ...options });
  }

  it.each([
    ["Git over HTTP", () => `${http.plain}/${target.name}`, "150k"],
    ["Git over ssh", () => `ssh://new${target.path}`, "150k"],
    ["the web server", () => `${http.plain}/small/${target.name}`, "0"],
  ])("goes in stages where %s limits the size", async (_, urlOf, limit) => {
    const repo = heavyProject();
    target.git("config", "receive.maxInputSize", limit);
    target.git("config", "receive.denyNonFastForwards", "true");
    const { skipped, objects } = await pushed(repo, urlOf());
    expect([skipped, target.fsck().refs(), objects]).toEqual([
      [],
      repo.refs(),
      repo.reachable("--all").length,
    ]);
  });

  it("halves a list of refs that is too long, and not the packs", async () => {
    const repo = withTags(300);
    front.handlers.push((seen, reply) => seen.body.length > 20_000 && reply.writeHead(413).end());
    expect([(await pushed(repo)).skipped, front.requests.filter(isPush).length]).toEqual([[], 4]);
  });

  it("sends fewer refs at once to a server that falls silent over many", async () => {
    const repo = withTags(500);
    vi.stubEnv("GITBALE_REMOTE_PATIENCE", "2");
    front.handlers.push((seen) => isPush(seen) && seen.text.split("refs/tags/").length > 250);
    expect([(await pushed(repo)).skipped, target.refs()]).toEqual([[], repo.refs()]);
  });

  it("sends no fewer to one that takes them, and only answers late", async () => {
    const repo = withTags(800);
    vi.stubEnv("GITBALE_REMOTE_PATIENCE", "3");
    front.handlers.push((seen) => isPush(seen) && seen.text.includes("refs/tags/") && seen.forward());
    await pushed(repo);
    expect([target.refs(), front.requests.filter(isPush).length < 8]).toEqual([repo.refs(), true]);
  });

  it("finds each of many refs for which a hook refuses whole pushes, but not for ever", async () => {
    const repo = Repo.standard();
    const names = Array.from({ length: 48 }, (_, i) => [
      `heads/${i}${i % 4 ? "" : "-wrong"}`,
      `tags/wrong${i}`,
    ]).flat();
    repo.run(
      ["update-ref", "--stdin"],
      [...names, "z/last"].map((name) => `create refs/${name} HEAD\n`).join(""),
    );
    addHook(target, "pre-receive", "! grep wrong >/dev/null");
    const { skipped } = await pushed(repo);
    expect([target.refs(), skipped.length]).toEqual([repo.refs().replace(/.*wrong.*\n/g, ""), 60]);
    expect(front.requests.filter(({ text }) => text.includes("tags/wrong")).length).toBeLessThan(48);
  });

  it("goes in stages where a server just hangs up on a large push", async () => {
    const repo = heavyProject(400_000);
    front.handlers.push((seen, reply) => seen.body.length > 1_500_000 && reply.destroy());
    expect([(await pushed(repo)).skipped, target.fsck().refs()]).toEqual([[], repo.refs()]);
  });

  it("names a ref with a commit that no push can hold, and a branch that it cannot delete", async () => {
    const repo = heavyProject();
    const work = Repo.clone(repo.path);
    work.commit("huge", { huge: noise(300_000) });
    work.git("push", "-q", "origin", "HEAD:refs/heads/huge");
    target.git("config", "receive.maxInputSize", "150k");
    target.git("config", "receive.denyDeletes", "true");
    const names = (await pushed(repo)).skipped.map(({ name }) => name.replace(/-\d+$/, ""));
    expect([...new Set(names)]).toEqual(["refs/heads/huge", "the deletion of refs/heads/gitbale-stage"]);
    expect(target.git("rev-parse", "main", "tagged")).toBe(repo.git("rev-parse", "main", "tagged"));
  });

  it("pushes the default branch first, lists what is refused, and exits with 3", async () => {
    const [repo, store, log] = [Repo.standard(), new TestStore(), newPath("log")];
    for (const name of ["heads/a", "heads/bad", "heads/c", "heads/d", "pull/1/head", "keep-around/1"])
      repo.git("update-ref", `refs/${name}`, "HEAD~");
    await store.backup(repo);
    target.git("config", "receive.hideRefs", "refs/pull");
    target.git("config", "uploadpack.hideRefs", "refs/keep-around");
    addHook(
      target,
      "pre-receive",
      `tee -a ${log} | grep -q heads/bad && printf 'not \\033[2J that one\\n' && exit 1; exit 0`,
    );
    const { status, out, err } = gitbale(["restore", store.path, `${http.plain}/${target.name}`, "--json"]);
    expect([status, JSON.parse(out).refs, err.includes("\x1b")]).toEqual([3, 4, false]);
    expect(JSON.parse(out).skipped).toEqual([
      { name: "refs/heads/bad", reason: expect.stringContaining("that one") },
      { name: "refs/keep-around/1", reason: expect.stringContaining("does not list") },
      { name: "refs/pull/1/head", reason: expect.stringContaining("hidden") },
    ]);
    expect(String(readFileSync(log)).split("\n")[0]).toContain("refs/heads/main");
  });

  it("goes by the server's refs, and not by its report", async () => {
    addHook(target, "post-receive", "git update-ref refs/heads/main refs/heads/main~");
    expect((await pushed(Repo.standard())).skipped).toEqual([
      { name: "refs/heads/main", reason: expect.stringContaining(target.id("main")) },
    ]);
  });

  it.each([
    ["before it arrives", (_, reply) => reply.destroy()],
    ["after it has gone through", async (seen, reply) => (await seen.forward()) && reply.destroy()],
  ])("tries a push again that is cut %s", async (_, cut) => {
    const repo = Repo.standard();
    front.handlers.push(atFirst(isPush, cut));
    expect([(await pushed(repo)).skipped, target.refs()]).toEqual([[], repo.refs()]);
  });

  it("leaves alone what somebody else pushes meanwhile", async () => {
    const [repo, theirs] = [Repo.standard(), Repo.standard()];
    repo.git("branch", "side");
    front.handlers.push(
      atFirst(isPush, () => void theirs.git("push", "-q", target.path, "HEAD:refs/heads/side")),
    );
    expect(await failure(pushed(repo), "REFUSED")).toContain("a part of the snapshot");
    expect(target.id("side")).toBe(theirs.id());
  });

  it("pushes nothing that only older snapshots or reflogs have, and says what stays behind", async () => {
    const [repo, store, [recipients, identities]] = [Repo.standard(), new TestStore(), await keysFor(true)];
    repo.commit("secret");
    await store.backup(repo, recipients);
    repo.git("reset", "-q", "--hard", "HEAD~");
    repo.git("switch", "-q", "--detach");
    repo.commit("detached");
    await store.backup(repo, recipients);
    const { skipped, warnings } = await restore({
      store: store.path,
      destination: `${http.plain}/${target.name}`,
      ...identities,
    });
    expect([skipped.map(({ name }) => name), allObjectsOf(target)]).toEqual([
      ["HEAD"],
      repo.reachable("main"),
    ]);
    expect(warnings.join()).toContain("reflogs");
  });

  it("sends nothing in a dry run, of a damaged snapshot, of a partial clone, or to another hash", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    expect(await pushed(repo, undefined, { dryRun: true })).toMatchObject({
      dryRun: true,
      refs: 1,
      objects: 15,
    });
    flipByte(store.bundlePaths(await store.backup(repo))[0], 500);
    await failure(restore({ store: store.path, destination: `${front.url}/${target.name}` }), "DAMAGED");
    repo.git("config", "uploadpack.allowFilter", "true");
    await failure(pushed(Repo.clone(`file://${repo.path}`, "--filter=blob:none", "--bare")), "REFUSED");
    await failure(pushed(Repo.standard("--object-format=sha256")), "REFUSED");
    expect(front.requests.filter(isPush)).toEqual([]);
  });
});
