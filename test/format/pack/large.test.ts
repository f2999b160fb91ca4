// @module-tag slow
import { describe, expect, it } from "vitest";
import { SHA1 } from "../../../src/base/bytes/hash.js";
import { EntryHeader, OFFSET_DELTA, writeEntryHeader } from "../../../src/format/pack/entry.js";
import { encodePackIndex, orderById, PackIndex } from "../../../src/format/pack/pack-index.js";
import { check, load, verify } from "../../../src/index.js";
import { flipByte, flipped, noise, prose } from "../../support/files.js";
import { mirrorOf, Repo } from "../../support/git.js";
import { dumped, expectRoundTrip, failure, loaded } from "../../support/gitbale.js";
import {
  blob,
  bundle,
  bundleOfFiles,
  commit,
  offsetDelta,
  pack,
  refDelta,
  tree,
} from "../../support/packs.js";

const MiB = 2 ** 20;

/** Large, and quick to compress. */
const bulk = (size, seed) => Buffer.alloc(size, noise(1000, seed));

describe("objects too large to hold", () => {
  it("streams them from loose files, whole entries and deltas, into full and thin bundles", async () => {
    const repo = Repo.init();
    const first = repo.commit("one", { large: Buffer.concat([bulk(33 * MiB, 1), noise(2 * MiB)]) });
    const early = await dumped(repo);
    repo.commit("two", { large: Buffer.concat([bulk(33 * MiB, 1), Buffer.from("longer"), noise(2 * MiB)]) });
    const thin = repo.bundle("main", `^${first}`);
    expect(thin.length).toBeLessThan(MiB);
    const target = await loaded(early);
    await load(thin, { repository: target.path });
    target.fsck().expectGitsOwnIndexes();
    await check({ repository: target.path });

    repo.git("branch", "old", first);
    repo.git("gc", "-q");
    await expectRoundTrip(repo);
    for (const name of ["old", "main"]) await verify(await dumped(repo, { refs: [name] }));
    expect(
      (await dumped(repo, { reproducible: true })).equals(
        await dumped(mirrorOf(await dumped(repo)), { reproducible: true }),
      ),
    ).toBe(true);
  });

  it("names a large loose object that is damaged", async () => {
    const repo = Repo.init();
    repo.commit("one", { large: bulk(33 * MiB, 1) });
    flipByte(repo.loosePath(repo.id("main:large")), -2);
    expect(await failure(dumped(repo), "DAMAGED")).toContain(repo.id("main:large"));
  });

  it("parks bases on disk when too many wait at once", async () => {
    const base = bulk(12 * MiB, 2);
    const trunk = Array.from({ length: 8 }, (_, i) => blob(Buffer.concat([base, Buffer.from(`trunk ${i}`)])));
    const twigs = trunk.map((_, i) => blob(Buffer.concat([base, Buffer.from(`twig ${i}`)])));
    // Ref deltas hide the shape of their tree, so each base still has a twig to serve as the trunk is walked.
    const entries = trunk.flatMap((version, i) => [
      refDelta(version, twigs[i]),
      i === 0 ? version : refDelta(trunk[i - 1], version),
    ]);
    for (const order of [entries, entries.toReversed()])
      expect((await verify(bundleOfFiles([...trunk, ...twigs], order))).objects).toBe(18);
  });

  it("searches the versions of a file that does not compress in several turns", async () => {
    const repo = Repo.init();
    repo.git("config", "core.compression", "0");
    for (let i = 0; i < 4; i++)
      repo.commit("noise", { file: noise(9 * MiB, i >> 1 ? i : 0).subarray(i), other: noise(5 * MiB, i) });
    const [one, two] = [await dumped(repo, { threads: 1 }), await dumped(repo, { threads: 2 })];
    expect([one.equals(two), (await verify(one)).objects]).toEqual([true, 16]);
  });

  it("takes a tree larger than a block", async () => {
    const file = blob("x");
    expect((await verify(bundleOfFiles(Array(60_000).fill(file), [file]), { strict: true })).objects).toBe(3);
  });
});

describe("numbers beyond 32 bits", () => {
  it("survive an entry's header", () => {
    for (const number of [2 ** 31, 2 ** 32 + 5, 2 ** 45 + 1]) {
      const bytes = new Uint8Array(48);
      const header = new EntryHeader(20);
      header.parse(bytes, 0, writeEntryHeader(bytes, 0, OFFSET_DELTA, number, number + 1));
      expect([header.size, header.distance]).toEqual([number, number + 1]);
    }
  });

  it("go into an index that Git reads", () => {
    const offsets = Float64Array.of(12, 2 ** 31 - 1, 2 ** 31, 2 ** 32 + 7, 2 ** 40);
    const ids = noise(100);
    const file = encodePackIndex(
      { count: 5, ids, offsets, crcs: new Uint32Array(5) },
      orderById(ids, 5, 20),
      noise(20),
      SHA1,
    );
    const index = new PackIndex(file, SHA1);
    const shown = String(Repo.init().run(["show-index"], file));
    offsets.forEach((offset, i) => {
      expect(shown).toContain(`${offset} ${ids.toString("hex", 20 * i, 20 * i + 20)}`);
      expect(index.offset(index.find(ids, 20 * i))).toBe(offset);
    });
  });
});

describe("threads", () => {
  // Chains that run across the whole pack, so that each wave depends on the one before.
  const chains = Array.from({ length: 300 }, (_, chain) => prose(8, chain));
  const versions = Array.from({ length: 15_000 }, (_, i) =>
    blob(`${chains[i % 300]}${noise(150, i).toString("hex")}`),
  );
  const entries = versions.map((version, i) => {
    if (i < 300) return version;
    return i % 997 === 0
      ? refDelta(versions[i - 300], version)
      : offsetDelta(versions[i - 300], version, 300);
  });

  it.each([1, 2, 4])("give Git's index with %i", async (threads) => {
    (await loaded(bundleOfFiles(versions, entries), { threads })).fsck().expectGitsOwnIndexes();
  });

  it("report the links and the damage that they find", async () => {
    const absent = blob("absent");
    const [base, changed] = [versions[0], absent].map((file) =>
      tree(["100644", "a", versions[1]], ["100644", "b", file]),
    );
    const gappy = bundle(
      [`${commit(base).id} refs/heads/main`],
      pack([commit(base), base, offsetDelta(base, changed), ...entries]),
    );
    expect(await failure(verify(gappy, { threads: 2 }), "DAMAGED")).toContain(absent.id);
    const broken = entries.with(400, { ...entries[400], data: flipped(entries[400].data, 0) });
    expect(await failure(verify(bundleOfFiles(versions, broken), { threads: 2 }), "DAMAGED")).toContain(
      "base of another size",
    );
  });
});

describe("more inflated deltas than are kept between the passes", () => {
  const versions = Array.from({ length: 700 }, (_, i) =>
    blob(`${prose(8, i % 20)}${noise(2000, i).toString("hex").repeat(20)}`),
  );
  const entries = versions.map((version, i) =>
    i < 20 ? version : offsetDelta(versions[i - 20], version, 20),
  );

  it.each([1, 2])("give Git's index with %i threads", async (threads) => {
    expect(entries.reduce((sum, { data }) => sum + data.length, 0)).toBeGreaterThan(50 * 2 ** 20);
    (await loaded(bundleOfFiles(versions, entries), { threads })).fsck().expectGitsOwnIndexes();
  });

  it("are refused if one is wrong, though a cut is named first", async () => {
    const broken = bundleOfFiles(
      versions,
      entries.with(300, { ...entries[300], data: flipped(entries[300].data, 0) }),
    );
    expect(await failure(verify(broken, { threads: 1 }), "DAMAGED")).toContain("base of another size");
    expect(await failure(verify(broken.subarray(0, -100), { threads: 1 }), "DAMAGED")).toContain("cut short");
  });
});
