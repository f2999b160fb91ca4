import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { crc32, deflateSync, inflateSync } from "node:zlib";
import { expect } from "vitest";
import { SHA1 } from "../../src/base/bytes/hash.js";
import { encodeText } from "../../src/base/core/byte-text.js";
import { Job } from "../../src/base/jobs/job.js";
import { encodeHeader, HeaderParser } from "../../src/format/bundle/header.js";
import { parseConfig } from "../../src/format/config/config-syntax.js";
import { applyDeltaInBlocks, DeltaReader } from "../../src/format/delta/delta.js";
import { GraphLayer } from "../../src/format/lookup/commit-graph.js";
import { coveredIndexes, multiPackSubject } from "../../src/format/lookup/multi-pack-index.js";
import { formatLog, parseLog } from "../../src/format/refs/log-text.js";
import { encodePackedRefs, parsePackedRefs } from "../../src/format/refs/packed-refs.js";
import { Reftable } from "../../src/format/reftable/reftable-reader.js";
import { encodeReftable } from "../../src/format/reftable/reftable-writer.js";
import { backup, check, drill, restore, snapshots, verify } from "../../src/index.js";
import { parseCommit, wallClock } from "../../src/inspect/read/commits.js";
import { AttributeRules } from "../../src/repository/checkout/attributes.js";
import { parseIndexFile } from "../../src/repository/checkout/index-file.js";
import { stagedObjects } from "../../src/repository/checkout/staged-objects.js";
import { Repository } from "../../src/repository/gitdir/repository.js";
import { encodeManifest, parseManifest, sha256 } from "../../src/store/records/manifest.js";
import { parseGotConfig } from "../../src/upkeep/got-config.js";
import { FaultDisk, imageOf } from "../support/fault-disk.js";
import { fileOf, newPath, noise, prose, put } from "../support/files.js";
import { Repo } from "../support/git.js";
import { inChunks } from "../support/gitbale.js";
import { mutated, resealed } from "../support/mutation.js";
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
} from "../support/packs.js";

/**
 * A target's `prepare` gives `make(random)` for an input, and `run(input)`, which throws a coded error or asserts
 * that its result is right. `askGit(input, result)` is a slower second opinion. `share` is its part of the runs.
 */

const from =
  (seeds, repair = (bytes) => bytes) =>
  (random) =>
    repair(mutated(random.pick(seeds), random));
const sometimesResealed = (seeds) => (random) =>
  from(seeds, random.below(8) === 0 ? undefined : resealed)(random);
const filesIn = (folder, suffix) =>
  readdirSync(folder)
    .filter((name) => name.endsWith(suffix))
    .map((name) => readFileSync(join(folder, name)));
const attempt = (action) => {
  try {
    return action();
  } catch (error) {
    if (error.name !== "GitbaleError") throw error;
    return error.code;
  }
};

/** A disk in memory that has a folder at `/at`, with some files replaced. */
function diskWith(image, files) {
  const replaced = Object.entries(files).map(([name, data]) => [
    `/at/${name}`,
    { mode: 0o644, modified: 0, data },
  ]);
  return new FaultDisk(new Map([...image, ...replaced])).fs;
}

function packedMirror(...repack) {
  const source = Repo.standard();
  source.git("tag", "-am", "tag", "v1");
  const repo = Repo.clone(source.path, "--mirror", "--template=", "--no-local");
  repo.git("repack", "-adq", ...repack);
  return repo;
}

/** Git must clone what we have called good, and find every link. */
function expectClones(bytes) {
  const { lines, pack: packBytes } = split(bytes);
  const repo = Repo.init("--bare", "--template=");
  repo.run(["index-pack", "--stdin"], packBytes);
  repo.git("rev-list", "--objects", ...lines.map((line) => line.slice(0, 40)));
}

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
      const { verdict, repositories } = await drill({ fs, store: "/store" });
      expect([verdict, repositories[0].snapshots[0].objects]).toEqual(["good", objects]);
    },
  };
}

const HEX = "0123456789abcdef0123456789abcdef01234567";

export const TARGETS = {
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
        make: from(seeds.map((text) => Buffer.from(text))),
        run(input) {
          expect(attempt(() => parse(inChunks(input, 7)))).toEqual(attempt(() => parse([input])));
          const header = parse([input]);
          expect(parse(encodeHeader(header))).toEqual(header);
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
        askGit: expectClones,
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
      askGit: expectClones,
    }),
  },

  delta: {
    share: 5,
    prepare() {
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
        reader.apply(base, 0, out, 0);
        return out;
      };
      const source = {
        size: base.length,
        read: (buffer, position) => base.copy(buffer, 0, position, position + buffer.length),
      };
      return {
        make: from(seeds),
        run(input) {
          const streamed = attempt(() =>
            Buffer.concat(
              Array.from(applyDeltaInBlocks(source, inChunks(input, 50)), (block) => Buffer.from(block)),
            ),
          );
          expect(sha256(streamed)).toBe(sha256(attempt(() => inMemory(input))));
          return inMemory(input);
        },
        askGit(input, result) {
          const repo = Repo.init("--bare", "--template=");
          repo.run(
            ["index-pack", "--stdin"],
            pack([blob(base), { type: "offsetDelta", back: 1, data: input }]),
          );
          repo.git("cat-file", "-e", blob(result).id);
        },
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
            expect(String(Repository.open(job, "/at").objects.read(Buffer.from(id, "hex")).data)).toBe(
              prose(5),
            ),
          );
        },
      };
    },
  },

  "pack index, by check": {
    share: 1,
    prepare() {
      const repo = packedMirror();
      const [path] = repo.packFiles(".idx");
      const [image, seed] = [imageOf(repo.path, "/at"), readFileSync(path)];
      return {
        make: sometimesResealed([seed]),
        run: (input) =>
          check({ fs: diskWith(image, { [path.slice(repo.path.length + 1)]: input }), repository: "/at" }),
        askGit(input) {
          put(path, input);
          repo.fsck();
        },
      };
    },
  },
  "pack index, by backup": { share: 0.5, prepare: () => throughBackup(".idx") },
  bitmap: { share: 0.5, prepare: () => throughBackup(".bitmap") },

  "multi-pack index": {
    share: 10,
    prepare: () => ({
      make: sometimesResealed(
        filesIn(packedMirror("-b", "--write-midx").file("objects/pack"), "multi-pack-index"),
      ),
      run(input) {
        coveredIndexes(input, SHA1);
        const { ids, positions } = multiPackSubject(input, SHA1, () => undefined);
        for (const position of positions) expect(ids.id(position)).toHaveLength(20);
      },
    }),
  },

  "commit-graph": {
    share: 10,
    prepare() {
      const repo = packedMirror();
      repo.git("commit-graph", "write", "--reachable", "--changed-paths");
      return {
        make: sometimesResealed([readFileSync(repo.file("objects/info/commit-graph"))]),
        run(input) {
          const layer = new GraphLayer(input, SHA1);
          for (let position = 0; position < layer.ids.count; position++) {
            expect(layer.ids.find(layer.ids.id(position), 0)).toBeLessThan(layer.ids.count);
            layer.filter(position);
          }
        },
      };
    },
  },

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
      const namesOf = (table) => [...table.refs()].map(({ name, value }) => `${name} ${value}`).sort();
      return {
        make: from(filesIn(Repo.fixture("reftable-sha1").file("reftable"), ".ref"), repair),
        run(input) {
          const table = new Reftable(input, SHA1);
          const content = { ...table, refs: [...table.refs()], logs: [...table.logs()] };
          // As a compaction would write it again.
          expect(namesOf(new Reftable(encodeReftable(content, SHA1), SHA1))).toEqual(namesOf(table));
        },
      };
    },
  },

  "packed-refs": {
    share: 20,
    prepare() {
      const repo = packedMirror();
      return {
        make: from([readFileSync(repo.file("packed-refs"))]),
        run(input) {
          const refs = parsePackedRefs(input, SHA1);
          const again = parsePackedRefs(encodePackedRefs(refs), SHA1);
          expect([again.ids, again.broken]).toEqual([refs.ids, []]);
          return refs;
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

  config: {
    share: 20,
    prepare: () => ({
      make: from([
        Buffer.from(
          '# note\n[core]\n\tbare = false ; why\n\tflag\n[remote "a.b\\"c"]\n\turl = "x y" z\\\n w\\t\n[Old.Style] key=\n',
        ),
      ]),
      run: (input) => parseConfig(input.toString("latin1"), "config"),
      askGit(input, entries) {
        const { status, stdout } = spawnSync("git", ["config", "-lz", "-f", fileOf(input)], {
          encoding: "latin1",
        });
        // Git cuts at a zero byte, and since 2.45 keeps inner tabs as we do.
        const spaced = (text) => text.replace(/[\t\r]/g, " ");
        if (status === 0 && !input.includes(0))
          expect(
            spaced(entries.map(({ key, value }) => `${key}${value === null ? "" : `\n${value}`}\0`).join("")),
          ).toBe(spaced(stdout));
      },
    }),
  },

  "Git's index": {
    share: 5,
    prepare() {
      const repo = Repo.standard();
      const seeds = [2, 4].map((version) => {
        repo.git(
          "update-index",
          "--index-version",
          String(version),
          version === 4 ? "--skip-worktree" : "--no-skip-worktree",
          "story",
        );
        return readFileSync(repo.file("index"));
      });
      return {
        make: sometimesResealed(seeds),
        run(input) {
          const { ids } = stagedObjects(
            { fs: diskWith(new Map([["/at", {}]]), { index: input }), hash: SHA1 },
            "/at",
          );
          expect(ids.filter((id) => id.length !== 40)).toEqual([]);
          return parseIndexFile(input, SHA1);
        },
        askGit(input, { entries }) {
          put(repo.file("index"), input);
          const { status, stdout } = spawnSync(
            "git",
            ["-C", repo.path, "ls-files", "--format=%(objectname)"],
            { encoding: "utf8" },
          );
          // Upkeep keeps what we find here, so we must find all that Git does.
          if (status === 0)
            expect(entries.map(({ id }) => id)).toEqual(
              expect.arrayContaining(stdout.split("\n").filter(Boolean)),
            );
        },
      };
    },
  },

  manifest: {
    share: 20,
    async prepare() {
      const store = newPath();
      const { id } = await backup({ store, repository: packedMirror().path });
      const seed = readFileSync(join(store, "repositories/clone/snapshots", `${id}.json`));
      return {
        make: from([seed]),
        run(input) {
          parseManifest(input, "it");
          expect(input).toEqual(seed);
        },
      };
    },
  },

  "a store's manifest, state and archive, with their checksums made right": {
    share: 1,
    async prepare() {
      const [store, repo] = [newPath(), Repo.init("--template=")];
      repo.commit("one");
      const { id } = await backup({ store, repository: repo.path });
      const [image, key] = [imageOf(store, "/at"), `repositories/repo/snapshots/${id}.json`];
      const { checksum: _, ...manifest } = JSON.parse(image.get(`/at/${key}`).data);
      const odd = [null, [], {}, "", "..", -1, 0, 1e99, "modules/../x", HEX];
      const withOddValue = (value, random) => {
        const name =
          typeof value === "object" && value !== null && random.below(5) > 0
            ? random.pick([...Object.keys(value), 0])
            : undefined;
        return name === undefined
          ? random.pick(odd)
          : Object.assign(structuredClone(value), { [name]: withOddValue(value[name], random) });
      };
      return {
        make(random) {
          const part = random.pick(["manifest", "state", "files"]);
          if (part === "manifest") return { [key]: encodeManifest({ ...withOddValue(manifest, random) }) };
          const seed = image.get(`/at/repositories/repo/data/${manifest[part].sha256}`).data;
          const data =
            part === "state" && random.below(2)
              ? Buffer.from(JSON.stringify(withOddValue(JSON.parse(seed), random)))
              : mutated(seed.subarray(0, part === "files" ? 3072 : undefined), random);
          const file = { sha256: sha256(data), size: data.length };
          return {
            [key]: encodeManifest({ ...manifest, [part]: file }),
            [`repositories/repo/data/${file.sha256}`]: data,
          };
        },
        async run(files) {
          const fs = diskWith(image, files);
          await snapshots({ fs, store: "/at" });
          if ((await drill({ fs, store: "/at" })).verdict !== "good") return;
          const result = await restore({ fs, store: "/at", destination: "/to/copy" }).catch((error) =>
            expect.fail(`a good backup fails: ${error.message}`),
          );
          expect([result.skipped, fs.readdirSync("/to")]).toEqual([[], ["copy"]]);
        },
      };
    },
  },

  "reflog, commit text, attributes and got.conf": {
    share: 20,
    prepare() {
      const seeds = [
        `${HEX} ${HEX} ${SIGNATURE}\tcommit: one\n`,
        commit({ id: HEX }, [{ id: HEX }]).data,
        '[attr]m a -b\n*.[ch] m eol=crlf\n"a b"/**/*[[:digit:]]? !x\n',
        'author "A <a@example.com>"\nremote "o" {\n server s\n fetch { port 1 }\n}\n',
      ];
      return {
        make: from(seeds.map((text) => Buffer.from(text))),
        run(input) {
          const entries = parseLog(input);
          expect(parseLog(formatLog(entries)).map((entry) => entry.new)).toEqual(
            entries.map((entry) => entry.new),
          );
          new AttributeRules().with(String(input), "").apply("a b/c/d1.c");
          parseGotConfig(String(input));
          wallClock(parseCommit(HEX, input).committer);
        },
      };
    },
  },
};
