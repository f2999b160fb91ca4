// @module-tag slow
import { mkdirSync, readFileSync, renameSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { nodeFs } from "../../src/base/fs/file-system.js";
import { backup, backupMany, drill, forget, snapshots } from "../../src/index.js";
import { FolderStore } from "../../src/store/backends/folder-store.js";
import { Retries } from "../../src/store/backends/retries.js";
import { collect } from "../../src/store/backends/store.js";
import { REMOTE_KINDS } from "../../src/store/registry.js";
import { put } from "../support/files.js";
import { bulkyProject } from "../support/forge.js";
import { failure } from "../support/gitbale.js";
import { watchRequests } from "../support/interleaving.js";
import { TestStore } from "../support/stores.js";

const HOUR = 3_600_000;

/**
 * A store on a stand-in server, whose files lie in a folder. With `keepsTimes` a file gets the uploader's time, and
 * `time` replaces every file's time. A new file is left out of the next `lateBy` listings of its folder.
 */
function standIn(behaviour = {}) {
  const local = new TestStore();
  const folder = new FolderStore(nodeFs, local.path);
  const [hidden, requests] = [new Map(), []];
  const dated = (file) => file && { ...file, modified: behaviour.time ?? file.modified };
  const isListed = (key) => !(hidden.set(key, (hidden.get(key) ?? 0) - 1).get(key) >= 0);
  const store = `stand-in:${local.path}`;
  const backend = {
    retries: new Retries(1000),
    mostKeysToRemove: 1000,
    describe: (key) => (key ? `${store}/${key}` : store),
    async list(name) {
      requests.push(`list ${name}`);
      const { files, folders } = await folder.list(name);
      return { folders, files: files.filter((file) => isListed(`${name}/${file.name}`)).map(dated) };
    },
    stat: async (key) => dated(await folder.stat(key)),
    async read(key, range) {
      await behaviour.beforeRead?.(key);
      const bytes = await collect(folder.read(key, range));
      return { size: bytes.length, blocks: [bytes] };
    },
    async put(key, file) {
      requests.push(`put ${key}`);
      const path = join(local.path, key);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, readFileSync(file.path));
      if (behaviour.keepsTimes) utimesSync(path, new Date(), statSync(file.path).mtime);
      hidden.set(key, behaviour.lateBy ?? 0);
    },
    remove: (keys) => folder.remove(keys),
  };
  const kind = { scheme: new RegExp(`^${store}$`), label: "", spelling: "", open: async () => backend };
  REMOTE_KINDS.push(kind);
  onTestFinished(() => void REMOTE_KINDS.splice(REMOTE_KINDS.indexOf(kind), 1));
  return { store, local, requests };
}

/** Runs `body` on a machine whose clock is `ms` ahead. */
async function withClockAhead(ms, body) {
  const real = Date.now;
  const spy = vi.spyOn(Date, "now").mockImplementation(() => real() + ms);
  return body().finally(() => spy.mockRestore());
}

/** Leaves in the store the lock of a backup on another machine, as that backup has written it. */
async function leaveLock({ store, local }, repository) {
  const isCommitting = ({ method, key }) => method === "put" && key.includes("/snapshots/");
  const held = await watchRequests()(isCommitting, () => backup({ store, repository }));
  const own = join(
    local.path,
    local.files().find((name) => name.includes("/locks/")),
  );
  const [owner, { mtime }] = [JSON.parse(readFileSync(own, "utf8")), statSync(own)];
  await held.finish();
  const path = join(dirname(own), "other.json");
  put(path, JSON.stringify({ ...owner, host: "elsewhere" }));
  utimesSync(path, mtime, mtime);
  return path;
}

const kindsOf = ({ findings }) => findings.map(({ kind }) => kind);

it("costs a sound server no request, and readers write nothing", async () => {
  const { store, local, requests } = standIn();
  expect(kindsOf(await backup({ store, repository: bulkyProject().path }))).toEqual([]);
  const aboutLocks = requests.splice(0).filter((each) => each.includes("repo/locks"));
  expect(aboutLocks.map((each) => each.split(" ")[0])).toEqual(["put", "list", "list", "list"]);
  expect(local.files().filter((name) => name.includes("locks"))).toEqual([]);
  await snapshots({ store });
  await forget({ store, keepLast: 1, dryRun: true });
  expect(requests.filter((each) => each.startsWith("put"))).toEqual([]);
});

it("does not mistake a server's clock that differs by hours for the uploader's", async () => {
  const remote = standIn();
  await leaveLock(remote, bulkyProject().path);
  const run = () => forget({ store: remote.store, keepLast: 1 });
  await failure(withClockAhead(48 * HOUR, run), "LOCKED");
  const repository = bulkyProject().path;
  const result = await withClockAhead(-5 * HOUR, () =>
    backup({ store: remote.store, repository, name: "b" }),
  );
  expect(kindsOf(result)).toEqual([]);
});

it("looks again if a listed lock is gone, as it may be in the middle of a refresh", async () => {
  const behaviour = {};
  const remote = standIn(behaviour);
  const lock = await leaveLock(remote, bulkyProject().path);
  const names = [lock, join(dirname(lock), ".tmp-other")];
  let moves = 0;
  behaviour.beforeRead = (key) => key.includes("/locks/") && moves++ === 0 && renameSync(...names);
  const wrote = () => remote.requests.filter((each) => /^put .*locks/.test(each)).length;
  const before = wrote();
  await failure(forget({ store: remote.store, keepLast: 1 }), "LOCKED");
  expect(wrote() - before).toBeGreaterThan(1);
});

describe.each([
  ["the uploader's times", { keepsTimes: true }],
  ["no times", { time: Infinity }],
  ["one time for all files", { time: 0 }],
])("a server with %s", (_, behaviour) => {
  it("keeps a lock while clocks differ by hours, and lets it expire in a day", async () => {
    const remote = standIn(behaviour);
    const { store } = remote;
    const repo = bulkyProject();
    await backup({ store, repository: repo.path });
    await leaveLock(remote, repo.path);
    const run = () => forget({ store, keepLast: 1 });
    expect(await failure(withClockAhead(21 * HOUR, run), "LOCKED")).toContain("locks/other.json");
    const result = await withClockAhead(23 * HOUR, run);
    expect(result.removed).toHaveLength(1);
    expect(result.findings).toMatchObject([{ kind: "store-clock", severity: "note" }]);
    expect(remote.local.files().filter((name) => name.includes("locks"))).toEqual([]);
  });

  it("does not build on a bundle that was damaged since the last backup", async () => {
    const { store, local } = standIn(behaviour);
    const repository = bulkyProject().path;
    const [bundle] = local.bundlePaths(await backup({ store, repository }));
    writeFileSync(bundle, Buffer.alloc(statSync(bundle).size));
    expect(kindsOf(await backup({ store, repository }))).toContain("damaged-store-file");
    expect((await drill({ store })).verdict).toBe("good");
  });
});

it("gives the note once for a run, and as new only the first time", async () => {
  const { store } = standIn({ keepsTimes: true });
  const repositories = ["a", "b"].map((name) => {
    const path = join(dirname(bulkyProject().path), name);
    renameSync(join(dirname(path), "repo"), path);
    return path;
  });
  for (const isNew of [true, false]) {
    const { findings } = await backupMany({ store, repositories, jobs: 1 });
    expect(findings).toMatchObject([{ kind: "store-clock", repository: null, isNew }]);
  }
});

describe("a server that lists late", () => {
  it("gets a backup that holds its lock until its manifest is listed", async () => {
    const { store } = standIn({ lateBy: 3 });
    expect(kindsOf(await backup({ store, repository: bulkyProject().path }))).toEqual(["late-listing"]);
    expect((await snapshots({ store })).snapshots).toHaveLength(1);
  });

  it("is waited for only once, if the wait is in vain", async () => {
    const { store, local, requests } = standIn({ lateBy: Infinity });
    const repository = bulkyProject().path;
    await backup({ store, repository });
    requests.length = 0;
    expect(kindsOf(await backup({ store, repository, name: "second" }))).toContain("late-listing");
    expect(requests.filter((each) => each === "list repositories/second/locks")).toHaveLength(2);
    expect((await local.drill()).verdict).toBe("good");
  });

  it("makes forget refuse, and leave every file", async () => {
    const behaviour = {};
    const { store, local } = standIn(behaviour);
    const repository = bulkyProject().path;
    for (const full of [false, true]) await backup({ store, repository, full });
    behaviour.lateBy = 1;
    const before = local.files();
    await failure(forget({ store, keepLast: 1 }), "REFUSED");
    expect(local.files()).toEqual(before);
  });
});
