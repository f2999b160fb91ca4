/** Refs and their logs. */

import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { crc32 } from "node:zlib";
import { expect } from "vitest";
import { SHA1 } from "../../../src/base/bytes/hash.js";
import { encodeText } from "../../../src/base/core/byte-text.js";
import { formatLog, movesIn, parseLog } from "../../../src/format/refs/log-text.js";
import { encodePackedRefs, parsePackedRefs } from "../../../src/format/refs/packed-refs.js";
import { Reftable } from "../../../src/format/reftable/reftable-reader.js";
import { encodeReftable } from "../../../src/format/reftable/reftable-writer.js";
import { put } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { SIGNATURE } from "../../support/packs.js";
import { filesIn, HEX, mutationsOf, packedMirror } from "./inputs.js";

export const REF_TARGETS = {
  reftable: {
    share: 10,
    prepare() {
      // The header stands twice, and only the footer has a checksum.
      const repair = (bytes) => {
        if (bytes.length < 92) return bytes;
        bytes.copy(bytes, bytes.length - 68, 0, 24);
        bytes.writeUInt32BE(crc32(bytes.subarray(-68, -4)), bytes.length - 4);
        return bytes;
      };
      const read = (bytes) => {
        const table = new Reftable(bytes, SHA1);
        return { ...table, refs: [...table.refs()], logs: [...table.logs()] };
      };
      // The writer sorts the records, and the reader takes them in any order.
      const recordsOf = ({ refs, logs, ...range }) =>
        [range, ...refs, ...logs]
          .map((record) =>
            JSON.stringify(record, (_, value) => (typeof value === "bigint" ? `${value}` : value)),
          )
          .sort();
      return {
        make: mutationsOf(filesIn(Repo.fixture("reftable-sha1").file("reftable"), ".ref"), repair),
        run: read,
        // As a compaction would write it again.
        prove: (_, content) =>
          expect(recordsOf(read(encodeReftable(content, SHA1)))).toEqual(recordsOf(content)),
      };
    },
  },

  "packed-refs": {
    share: 20,
    prepare() {
      const repo = packedMirror();
      return {
        make: mutationsOf([readFileSync(repo.file("packed-refs"))]),
        run: (input) => parsePackedRefs(input, SHA1),
        prove(_, refs) {
          const peeled = new Map([...refs.peeled].filter(([name]) => refs.ids.has(name)));
          expect(parsePackedRefs(encodePackedRefs(refs), SHA1)).toEqual({ ...refs, peeled, broken: [] });
        },
        askGit(input, { ids, broken }) {
          put(repo.file("packed-refs"), input);
          const { stdout } = spawnSync("git", ["-C", repo.path, "for-each-ref", "--format=%(refname)"], {
            encoding: "latin1",
          });
          const ours = [...ids.keys()].map((name) => encodeText(name).toString("latin1"));
          // No ref that Git sees goes missing in silence.
          if (broken.length === 0)
            expect(ours).toEqual(expect.arrayContaining(stdout.split("\n").filter(Boolean)));
        },
      };
    },
  },

  reflog: {
    share: 5,
    prepare: () => ({
      make: mutationsOf([
        Buffer.from(`${HEX} ${HEX} ${SIGNATURE}\tcommit: one\n${HEX} ${HEX} A <a@b> 1 -0830\n`),
      ]),
      run: parseLog,
      prove(input, entries) {
        // The zone -0000 is written as +0000.
        expect(parseLog(formatLog(entries))).toEqual(
          entries.map((entry) => ({ ...entry, zone: entry.zone || 0 })),
        );
        // Upkeep keeps the objects that `movesIn` finds, so it must find every entry's.
        expect(movesIn(input)).toEqual(
          expect.arrayContaining(entries.map((entry) => [entry.old, entry.new])),
        );
      },
    }),
  },
};
