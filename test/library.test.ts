import { createReadStream, readdirSync, readFileSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { memfs } from "memfs";
import { expect, it } from "vitest";
import * as library from "../src/index.js";
import { fileOf, newPath, noise } from "./support/files.js";
import { mirrorOf, Repo } from "./support/git.js";
import { failure } from "./support/gitbale.js";

const { check, dump, load, verify } = library;
const repo = Repo.standard();
const bundle = repo.bundle();

it("exports only what the docs describe", () => {
  const docs = readFileSync(join(import.meta.dirname, "../docs/reference/library.md"), "utf8");
  expect(Object.keys(library).filter((name) => !new RegExp(`\\b${name}\\b`).test(docs))).toEqual([]);
});

it("runs on memfs", async () => {
  const { fs } = memfs();
  for (const name of readdirSync(repo.gitDir, { recursive: true })) {
    if (!statSync(repo.file(name)).isFile()) continue;
    fs.mkdirSync(join("/source", name, ".."), { recursive: true });
    fs.writeFileSync(join("/source", name), readFileSync(repo.file(name)));
  }
  await load(dump({ fs, repository: "/source" }), { fs, repository: "/copy.git" });
  fs.writeFileSync("/copy.bundle", await buffer(dump({ fs, repository: "/copy.git" })));
  expect((await verify("/copy.bundle", { fs })).objects).toBe(15);
  expect((await check({ fs, repository: "/copy.git" })).reachable).toBe(15);
  expect(mirrorOf(fs.readFileSync("/copy.bundle")).fsck().refs()).toBe(repo.refs());
});

it("takes any byte stream", async () => {
  const sources = [
    fileOf(bundle),
    new Uint8Array(bundle),
    createReadStream(fileOf(bundle)),
    new Blob([bundle]).stream(),
  ];
  for (const source of sources) expect((await verify(source)).objects).toBe(15);
  for (const source of [createReadStream(fileOf(bundle), "utf8"), 7, undefined])
    await failure(verify(source), "USAGE");
  await failure(verify([bundle, createReadStream(newPath())]), "IO");
});

it("takes a source that fills one buffer again and again, and leaves one that stalls", async () => {
  function* refilled(chunk = Buffer.alloc(100)) {
    for (let at = 0; at < bundle.length; at += 100) yield chunk.subarray(0, bundle.copy(chunk, 0, at));
  }
  expect((await verify(refilled())).objects).toBe(15);
  const stalled = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
  await failure(library.listBundle(stalled, { signal: AbortSignal.timeout(20) }), "ABORTED");
});

it.each(["refs", "since"])("refuses a string for the list %s", async (option) => {
  await failure(buffer(dump({ repository: repo.path, [option]: "main" })), "USAGE");
});

it("reports a dump's failure on its stream and in its result", async () => {
  const stream = dump({ repository: newPath() });
  await failure(buffer(stream), "NOT_FOUND");
  await failure(stream.result, "NOT_FOUND");
  await failure(load(dump({ repository: newPath() }), { repository: newPath() }), "NOT_FOUND");
});

it("reports each phase, up to its total", async () => {
  const last = new Map();
  const onProgress = (progress) => last.set(progress.phase, progress);
  await verify(dump({ repository: repo.path, onProgress }), { onProgress });
  for (const phase of ["Writing objects", "Reading objects"])
    expect(last.get(phase)).toEqual({ phase, done: 15, total: 15 });
});

it.runIf(process.platform === "linux")(
  "stops at an abort in any phase, and leaves no file or descriptor",
  async () => {
    const large = Repo.standard();
    large.commit("large", { large: noise(6 * 2 ** 20) });
    const bytes = large.bundle();
    const operations = [
      (options) => buffer(dump({ repository: large.path, ...options })),
      (options) => verify(bytes, options),
      (options) => check({ repository: large.path, ...options }),
    ];
    const leftovers = () => [readdirSync("/proc/self/fd").length, readdirSync(tmpdir()).length];
    const before = leftovers();
    for (const operation of operations) {
      await failure(operation({ signal: AbortSignal.abort() }), "ABORTED");
      const phases = new Set();
      await operation({ onProgress: ({ phase }) => phases.add(phase) });
      for (const stopAt of phases) {
        const controller = new AbortController();
        await failure(
          operation({
            signal: controller.signal,
            onProgress: ({ phase }) => phase === stopAt && controller.abort(),
          }),
          "ABORTED",
        );
      }
    }
    const abandoned = dump({ repository: large.path });
    abandoned.once("data", () => abandoned.destroy());
    await failure(abandoned.result, "ABORTED");
    const stalled = new Readable({ read() {} });
    stalled.push(bytes.subarray(0, 1000));
    await failure(verify(stalled, { signal: AbortSignal.timeout(50) }), "ABORTED");
    expect(leftovers()).toEqual(before);
  },
);
