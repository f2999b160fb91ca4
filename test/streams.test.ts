import { createReadStream, createWriteStream, readFileSync } from "node:fs";
import { join } from "node:path";
import { PassThrough, Readable, Writable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { beforeAll, describe, expect, it } from "vitest";
import * as library from "../src/index.js";
import { newPath, noise } from "./support/files.js";
import { Repo } from "./support/git.js";
import { failure } from "./support/gitbale.js";

const { backup, dump, dumpSnapshot } = library;
const repo = Repo.standard();
repo.commit("large", { large: noise(3 * 2 ** 20) });
const repository = repo.path;
const archive = `${newPath()}.tar`;
beforeAll(() => backup({ repository, store: archive }));

const cause = new Error("the connection was cut");
const closed = (stream) => new Promise((resolve) => stream.once("close", resolve));

/** Every place where a function reads a caller's stream. */
const READERS = {
  load: (stream) => library.load(stream, { repository: newPath() }),
  verify: (stream) => library.verify(stream),
  "verify's second bundle": (stream) => library.verify([repo.bundle(), stream]),
  listBundle: (stream) => library.listBundle(stream),
  "dump's since": (stream) => buffer(dump({ repository, since: [stream] })),
  "dumpSnapshot's since": (stream) => buffer(dumpSnapshot({ store: archive, since: [stream] })),
  dumpSnapshot: (store) => buffer(dumpSnapshot({ store })),
  restore: (store) => library.restore({ store, destination: newPath() }),
  restoreAll: (store) => library.restoreAll({ store, destination: newPath() }),
  upgrade: (store) => library.upgrade({ store }),
  snapshots: (store) => library.snapshots({ store }),
  drill: (store) => library.drill({ store }),
  copy: (from) => library.copy({ from, to: newPath() }),
  "mend's second source": (stream) => library.mend({ repository, from: [archive, stream] }),
};

describe.each(Object.entries(READERS))("%s", (_name, read) => {
  it("fails with IO and the stream's own error", async () => {
    const streams = [
      () =>
        new Readable({
          read() {
            this.destroy(cause);
          },
        }),
      () => new PassThrough().destroy(cause),
      () => new ReadableStream({ pull: (controller) => controller.error(cause) }),
      () => ({ [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(cause) }) }),
    ];
    for (const make of streams) await expect(read(make())).rejects.toMatchObject({ code: "IO", cause });
    await failure(read(createReadStream(newPath())), "IO");
    await failure(read(new PassThrough().destroy()), "IO");
  });
});

it("fails with IO if a bundle or an archive breaks off in the middle", async () => {
  async function* cut(bytes) {
    yield bytes.subarray(0, bytes.length / 2);
    throw cause;
  }
  await failure(READERS.load(cut(repo.bundle())), "IO");
  await failure(READERS.restore(cut(readFileSync(archive))), "IO");
});

it("closes the streams that it never got to read", async () => {
  let isCancelled = false;
  const web = new ReadableStream({
    cancel() {
      isCancelled = true;
    },
  });
  const node = new PassThrough();
  await failure(library.verify([newPath(), web, node]), "NOT_FOUND");
  expect([isCancelled, node.destroyed]).toEqual([true, true]);
});

describe("a backup into a stream", () => {
  it("writes to a web stream, and leaves it open and unlocked", async () => {
    const chunks = [];
    const store = new WritableStream({ write: (chunk) => void chunks.push(chunk) });
    await backup({ repository, store });
    await store.close();
    const destination = newPath();
    await library.restore({ store: Readable.from(chunks), destination });
    expect(new Repo(destination).fsck().refs()).toBe(repo.refs());
  });

  it.each([
    ["refuses a write", () => new Writable({ write: (_chunk, _encoding, done) => done(cause) })],
    [
      "is destroyed during a write",
      () =>
        new Writable({
          write() {
            this.destroy(cause);
          },
        }),
    ],
    ["has failed before the first write", () => new PassThrough().destroy(cause)],
    ["is a web stream that refuses", () => new WritableStream({ write: () => Promise.reject(cause) })],
  ])("fails with IO if the stream %s", async (_what, make) => {
    await expect(backup({ repository, store: make() })).rejects.toMatchObject({ code: "IO", cause });
  });

  it("fails with IO if the stream cannot be opened, or has ended", async () => {
    await failure(backup({ repository, store: createWriteStream(join(newPath(), "absent.tar")) }), "IO");
    await failure(backup({ repository, store: new PassThrough().end() }), "IO");
  });

  it("leaves a web stream that stalls at an abort", async () => {
    const controller = new AbortController();
    const store = new WritableStream({ write: () => new Promise(() => controller.abort()) });
    await failure(backup({ repository, store, signal: controller.signal }), "ABORTED");
    expect(store.locked).toBe(false);
  });

  it("adds no listener for each backup into the same stream", async () => {
    const store = new PassThrough().resume();
    const listeners = async () => {
      await backup({ repository, store });
      return [store.listenerCount("error"), store.listenerCount("close")];
    };
    expect(await listeners()).toEqual(await listeners());
  });

  it.each([7, {}, new Readable(), new ReadableStream()])(
    "refuses what cannot be written (%#)",
    async (store) => {
      await failure(backup({ repository, store }), "USAGE");
    },
  );
});

it.each([
  ["backupMany", (store) => library.backupMany({ store, repositories: [repository] })],
  ["forget", (store) => library.forget({ store, keepLast: 1 })],
  ["retire", (store) => library.retire({ store, name: "app" })],
  ["copy", (to) => library.copy({ from: archive, to })],
])("%s refuses a stream where it needs a store of many snapshots", async (_name, call) => {
  await failure(call(new PassThrough()), "USAGE");
});

it.each([
  ["dump", () => dump({ repository: newPath() })],
  ["dumpSnapshot", () => dumpSnapshot({ store: newPath() })],
])("lets a caller who pipes a failing %s hear of it from the result alone", async (_name, start) => {
  const stream = start();
  stream.pipe(new PassThrough());
  // An `error` event with no listener would fail this test run.
  await closed(stream);
  await failure(stream.result, "NOT_FOUND");
});
