/** The files that speed up look-ups: pack indexes, bitmaps, multi-pack indexes and commit-graphs. */

import { spawnSync } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { basename } from "node:path";
import { expect } from "vitest";
import { SHA1 } from "../../../src/base/bytes/hash.js";
import { decodeText } from "../../../src/base/core/byte-text.js";
import { fanoutOf, words } from "../../../src/format/lookup/chunk-file.js";
import { GraphLayer } from "../../../src/format/lookup/commit-graph.js";
import { coveredIndexes, multiPackSubject } from "../../../src/format/lookup/multi-pack-index.js";
import { backup, check, drill } from "../../../src/index.js";
import { imageOf } from "../../support/fault-disk.js";
import { put } from "../../support/files.js";
import { diskWith, packedMirror, sometimesResealed, storedIds } from "./inputs.js";

/** A repository with one file changed either fails, or gives a backup that has all it had. */
function throughBackup(suffix) {
  const repo = packedMirror("-b");
  const [path] = repo.packFiles(suffix);
  const [image, objects] = [imageOf(repo.path, "/at"), repo.reachable("--all").length];
  return {
    make: sometimesResealed([readFileSync(path)]),
    async run(input) {
      const fs = diskWith(image, { [path.slice(repo.path.length + 1)]: input });
      await backup({ fs, store: "/store", repository: "/at" });
      return { fs };
    },
    async prove(_, { fs }) {
      const { verdict, repositories } = await drill({ fs, store: "/store" });
      expect([verdict, repositories[0].snapshots[0].objects]).toEqual(["good", objects]);
    },
  };
}

/** A file from the start of one chunk on, found without gitbale's reader. Of two rows with one name, the last counts. */
function fromChunk(file, headerSize, name) {
  const rows = Array.from({ length: file[6] }, (_, row) => file.subarray(headerSize + 12 * row));
  const row = rows.findLast((bytes) => bytes.toString("latin1", 0, 4) === name);
  return file.subarray(row ? Number(row.readBigUInt64BE(4)) : file.length);
}

const expectStart = (bytes, start) =>
  expect(start.toString("hex")).toBe(bytes.toString("hex", 0, start.length));
const hexIds = (ids) => Array.from({ length: ids.count }, (_, position) => ids.id(position).toString("hex"));

/** The ids give the file's own bytes back. A search finds each if their order is sound, and never finds another. */
function expectIds(file, headerSize, ids) {
  const all = hexIds(ids);
  const [bytes, fanout] = [
    Buffer.from(all.join(""), "hex"),
    fromChunk(file, headerSize, "OIDF").subarray(0, 1024),
  ];
  expect(ids.count).toBe(fanout.readUInt32BE(1020));
  expectStart(fromChunk(file, headerSize, "OIDL"), bytes);
  const isSound = all.join() === all.toSorted().join() && fanoutOf(bytes, 20).equals(fanout);
  const found = all.map((id) => all[ids.find(Buffer.from(id, "hex"), 0)] ?? (isSound ? "not found" : id));
  expect(found).toEqual(all);
}

/** Whether `git <command> verify` passes with these bytes in the file. */
function gitVerifies(repo, command, path, bytes) {
  rmSync(path);
  put(path, bytes);
  const { status, stderr } = spawnSync("git", ["-C", repo.path, command, "verify"]);
  return status === 0 && stderr.length === 0;
}

export const INDEX_TARGETS = {
  "pack index, by check": {
    share: 1,
    prepare() {
      const repo = packedMirror();
      const [path] = repo.packFiles(".idx");
      const [image, seed] = [imageOf(repo.path, "/at"), readFileSync(path)];
      const ids = storedIds(repo);
      return {
        make: sometimesResealed([seed]),
        run: (input) =>
          check({ fs: diskWith(image, { [path.slice(repo.path.length + 1)]: input }), repository: "/at" }),
        prove(input) {
          put(path, input);
          expect(storedIds(repo.fsck())).toEqual(ids);
        },
        isProvenByGit: true,
      };
    },
  },
  "pack index, by backup": { share: 0.5, prepare: () => throughBackup(".idx") },
  bitmap: { share: 0.5, prepare: () => throughBackup(".bitmap") },

  "multi-pack index": {
    share: 10,
    prepare() {
      const repo = packedMirror("-b", "--write-midx");
      const [path, stored] = [repo.file("objects/pack/multi-pack-index"), storedIds(repo)];
      return {
        make: sometimesResealed([readFileSync(path)]),
        run: (input) => ({
          names: coveredIndexes(input, SHA1),
          ...multiPackSubject(input, SHA1, () => undefined),
        }),
        prove(input, { names, ids, positions }) {
          expectIds(input, 12, ids);
          expectStart(fromChunk(input, 12, "RIDX"), words(positions));
          const listed = decodeText(fromChunk(input, 12, "PNAM"))
            .split("\0")
            .filter(Boolean);
          expect(listed.join().slice(0, names.join().length)).toBe(names.join());
        },
        askGit(input, { names, ids }) {
          if (gitVerifies(repo, "multi-pack-index", path, input))
            expect([names, hexIds(ids)]).toEqual([
              repo.packFiles(".idx").map((file) => basename(file)),
              stored,
            ]);
        },
      };
    },
  },

  "commit-graph": {
    share: 10,
    prepare() {
      const repo = packedMirror();
      const [path, commits] = [
        repo.file("objects/info/commit-graph"),
        repo.git("rev-list", "--all").split("\n").sort(),
      ];
      repo.git("commit-graph", "write", "--reachable", "--changed-paths");
      return {
        make: sometimesResealed([readFileSync(path)]),
        run: (input) => new GraphLayer(input, SHA1),
        prove(input, layer) {
          expectIds(input, 8, layer.ids);
          const [ends, filters] = [fromChunk(input, 8, "BIDX"), fromChunk(input, 8, "BDAT").subarray(12)];
          for (let position = 0; position < layer.ids.count; position++) {
            const filter = layer.filter(position);
            if (filter)
              expectStart(filters.subarray(position && ends.readUInt32BE(4 * position - 4)), filter);
          }
        },
        askGit(input, { ids }) {
          if (gitVerifies(repo, "commit-graph", path, input)) expect(hexIds(ids)).toEqual(commits);
        },
      };
    },
  },
};
