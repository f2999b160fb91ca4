/** Bundles, packs, deltas and loose objects. */

import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { deflateSync, inflateSync } from "node:zlib";
import { expect } from "vitest";
import { Copier } from "../../../src/base/bytes/copier.js";
import { decodeText } from "../../../src/base/core/byte-text.js";
import { Job } from "../../../src/base/jobs/job.js";
import { encodeHeader, HeaderParser } from "../../../src/format/bundle/header.js";
import { applyDeltaInBlocks, DeltaReader } from "../../../src/format/delta/delta.js";
import { verify } from "../../../src/index.js";
import { Repository } from "../../../src/repository/gitdir/repository.js";
import { sha256 } from "../../../src/store/records/manifest.js";
import { imageOf } from "../../support/fault-disk.js";
import { fileOf, newPath, noise, prose, put } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { inChunks } from "../../support/gitbale.js";
import { mutated } from "../../support/mutation.js";
import {
  blob,
  bundle,
  commit,
  delta,
  object,
  offsetDelta,
  pack,
  refDelta,
  SIGNATURE,
  split,
  tree,
} from "../../support/packs.js";
import { attempt, diskWith, HEX, mutationsOf, packedMirror, sometimesResealed, storedIds } from "./inputs.js";

/** Git must clone what we have called good, find every link, and count as many objects. */
function expectClones(bytes, { objects }) {
  const { lines, pack: packBytes } = split(bytes);
  const repo = Repo.init("--bare", "--template=");
  repo.run(["index-pack", "--stdin"], packBytes);
  repo.git("rev-list", "--objects", ...lines.map((line) => line.slice(0, 40)));
  expect(storedIds(repo)).toHaveLength(objects);
}

export const OBJECT_TARGETS = {
  "bundle header": {
    share: 20,
    prepare() {
      const seeds = [
        `# v2 git bundle\n-${HEX} why\n${HEX} HEAD\n${HEX} refs/heads/main\n\nPACK`,
        `# v3 git bundle\n@object-format=sha1\n@filter=blob:none\n${HEX} refs/tags/v1\n\n`,
      ];
      const parse = (chunks) => {
        const parser = new HeaderParser();
        for (const chunk of chunks) if (parser.write(chunk)) return parser.header;
        throw parser.cutShort();
      };
      return {
        make: mutationsOf(seeds.map((text) => Buffer.from(text))),
        run(input) {
          expect(attempt(() => parse(inChunks(input, 7)))).toEqual(attempt(() => parse([input])));
          return parse([input]);
        },
        prove: (_, header) => expect(parse(encodeHeader(header))).toEqual(header),
        askGit(input, { refs }) {
          const { status, stdout } = spawnSync("git", ["bundle", "list-heads", fileOf(input)]);
          // Git cuts a name at a zero byte.
          if (status === 0 && !input.includes(0))
            expect(new Set(refs.map(({ id, name }) => `${id} ${name}`))).toEqual(
              new Set(decodeText(stdout).split("\n").filter(Boolean)),
            );
        },
      };
    },
  },

  "pack bytes": {
    share: 2,
    prepare() {
      const { lines, pack: seed } = split(packedMirror().bundle());
      return {
        make: (random) => bundle(lines, sometimesResealed([seed])(random)),
        run: (input) => verify(input),
        prove: expectClones,
        isProvenByGit: true,
      };
    },
  },

  "pack entries: commits, trees, tags and deltas": {
    share: 2,
    prepare: () => ({
      make(random) {
        const chosen = random.below(7);
        const spoilt = (position, entry) =>
          position === chosen ? { ...entry, ...object(entry.type, mutated(entry.data, random)) } : entry;
        const files = [1, 2, 3].map((version) => blob(prose(4 + version)));
        const inner = spoilt(0, tree(["100644", "a", files[0]], ["100755", "b", files[1]]));
        const other = spoilt(
          1,
          tree(["100644", "a", files[0]], ["100755", "b", files[1]], ["120000", "c", files[2]]),
        );
        const root = spoilt(2, tree(["40000", "inner", inner], ["40000", "other", other]));
        const first = commit(inner);
        const tip = spoilt(3, commit(root, [first]));
        const tag = spoilt(
          4,
          object("tag", `object ${tip.id}\ntype commit\ntag v1\ntagger ${SIGNATURE}\n\nmessage\n`),
        );
        const deltas = [spoilt(5, offsetDelta(files[0], files[1])), spoilt(6, refDelta(files[1], files[2]))];
        const treeDelta = other.data.length > 0 && inner.data.length > 0 ? offsetDelta(inner, other) : other;
        return bundle(
          [`${tag.id} refs/tags/v1`],
          pack([tag, tip, first, root, inner, treeDelta, files[0], ...deltas]),
        );
      },
      run: (input) => verify(input),
      prove: expectClones,
      isProvenByGit: true,
    }),
  },

  delta: {
    share: 5,
    prepare() {
      const repo = Repo.init("--bare", "--template=");
      const base = noise(70_000);
      const seeds = [
        base.subarray(9),
        Buffer.concat([base.subarray(0, 300), noise(200, 1), base.subarray(-50)]),
      ].map((data) => delta({ data: base }, { data }));
      const inMemory = (input) => {
        const reader = new DeltaReader().open(input, input.length);
        reader.expectBase(base.length);
        reader.checkResultSize();
        const out = Buffer.alloc(reader.resultSize);
        reader.apply(new Copier(base), 0, new Copier(out), 0);
        return out;
      };
      const source = {
        size: base.length,
        read: (buffer, position) => base.copy(buffer, 0, position, position + buffer.length),
      };
      return {
        make: mutationsOf(seeds),
        run(input) {
          const streamed = attempt(() =>
            Buffer.concat(
              Array.from(applyDeltaInBlocks(source, inChunks(input, 50)), (block) => Buffer.from(block)),
            ),
          );
          expect(sha256(streamed)).toBe(sha256(attempt(() => inMemory(input))));
          return inMemory(input);
        },
        prove(input, result) {
          const path = newPath("delta.pack");
          put(path, pack([blob(base), { type: "offsetDelta", back: 1, data: input }]));
          repo.git("index-pack", path);
          expect(readFileSync(path.replace(/pack$/, "idx")).includes(blob(result).id, 0, "hex")).toBe(true);
        },
        isProvenByGit: true,
      };
    },
  },

  "loose object": {
    share: 2,
    prepare() {
      const repo = Repo.init("--bare", "--template=");
      const id = repo.write("blob", prose(5));
      const [image, seed] = [imageOf(repo.path, "/at"), readFileSync(repo.loosePath(id))];
      return {
        make: (random) =>
          random.below(2) ? mutated(seed, random) : deflateSync(mutated(inflateSync(seed), random)),
        run(input) {
          const job = new Job({
            fs: diskWith(image, { [`objects/${id.slice(0, 2)}/${id.slice(2)}`]: input }),
          });
          return job.finish(async () =>
            String(Repository.open(job, "/at").objects.read(Buffer.from(id, "hex")).data),
          );
        },
        prove: (_, text) => expect(text).toBe(prose(5)),
      };
    },
  },
};
