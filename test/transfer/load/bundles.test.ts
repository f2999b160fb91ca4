import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import { deflateSync, gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { check, load, verify } from "../../../src/index.js";
import { fileOf, flipped, newPath, prose, put, stateOf } from "../../support/files.js";
import { mirrorOf, Repo } from "../../support/git.js";
import { dumped, failure, gitbale, inChunks, loaded } from "../../support/gitbale.js";
import {
  blob,
  bundle,
  bundleOfFiles,
  commit,
  copy,
  object,
  offsetDelta,
  pack,
  refDelta,
  sizeBytes,
  split,
  tree,
} from "../../support/packs.js";
import { isThorough } from "../../support/thorough.js";

const source = Repo.standard();
const full = source.bundle();
const early = (() => {
  source.git("branch", "early", "main~");
  const bytes = source.bundle("early");
  source.git("branch", "-D", "early");
  return bytes;
})();
const increment = source.bundle("main~..main");

/** Verify, a load into a repository and a load into a new path must all refuse alike, and leave nothing. */
async function refusal(bytes, code = "DAMAGED") {
  const target = Repo.init("--bare");
  const before = stateOf(target.path);
  const fresh = newPath("a/b/new.git");
  const message = await failure(verify(bytes), code);
  await failure(load(bytes, { repository: target.path }), code);
  await failure(load(bytes, { repository: fresh }), code);
  expect(stateOf(target.path)).toEqual(before);
  expect(readdirSync(dirname(dirname(dirname(fresh))))).toEqual([]);
  return message;
}

describe("packs that load", () => {
  it("completes Git's thin increments", async () => {
    const target = await loaded(early);
    expect(() => Repo.init().run(["index-pack", "--stdin"], split(increment).pack)).toThrow(
      /unresolved delta/,
    );
    await load(increment, { repository: target.path });
    expect(target.fsck().id("main")).toBe(source.id());
    target.expectGitsOwnIndexes();
  });

  it("takes a base that comes after its delta", async () => {
    const [a, b, c] = [30, 31, 32].map((lines) => blob(prose(lines)));
    const bytes = bundleOfFiles([a, b, c], [refDelta(b, c), refDelta(a, b), a]);
    const target = (await loaded(bytes)).fsck();
    target.expectGitsOwnIndexes();
    expect(
      mirrorOf(await dumped(target))
        .fsck()
        .refs(),
    ).toBe(target.refs());
  });

  it("does not add a borrowed base that the pack turns out to hold", async () => {
    const story = blob(source.run(["cat-file", "blob", "main:story"]));
    const older = blob(source.run(["cat-file", "blob", "main~:story"]));
    const next = blob(`${story.data}more`);
    const root = tree(["100644", "story", next]);
    const tip = commit(root, [{ id: source.id() }]);
    const entries = [tip, root, refDelta(story, next), refDelta(older, story)];
    const target = await loaded(full);
    const { pack: name } = await load(
      bundle([`-${source.id()}`, `${tip.id} refs/heads/main`], pack(entries)),
      { repository: target.path },
    );
    expect(readFileSync(target.fsck().file(`objects/pack/${name}`)).readUInt32BE(8)).toBe(entries.length + 1);
  });

  it.each([offsetDelta, refDelta])("takes a chain 20,000 deep of %o", { tags: "slow" }, async (deltaOf) => {
    const versions = Array.from({ length: 20_001 }, (_, i) => blob(`the same start, and then ${i}`));
    const bytes = bundleOfFiles(
      versions,
      versions.map((version, i) => (i === 0 ? version : deltaOf(versions[i - 1], version))),
    );
    const target = await loaded(bytes);
    // Git's own time grows with the square of a chain of ref deltas.
    if (isThorough || deltaOf === offsetDelta) target.expectGitsOwnIndexes();
    expect((await verify(await dumped(target))).objects).toBe(20_003);
  });

  it("takes a pack that holds an object twice", async () => {
    const file = blob("twice");
    (await loaded(bundleOfFiles([file], [file, file]))).fsck().expectGitsOwnIndexes();
  });

  it("changes nothing when the same bundle comes again", async () => {
    const target = await loaded(early);
    await load(increment, { repository: target.path });
    const before = stateOf(target.path);
    for (const input of [early, increment, full])
      expect(gitbale(["load", "-r", target.path], { input }).status).toBe(0);
    expect(stateOf(target.path)).toEqual(before);
  });

  it("mends a damaged copy of an object that it brings", async () => {
    const target = await loaded(full);
    const [packPath] = target.packFiles();
    put(packPath, flipped(readFileSync(packPath), -40));
    expect((await load(full, { repository: target.path })).warnings).toContainEqual(
      expect.stringContaining("sound copy"),
    );
    await check({ repository: target.fsck().path });
  });

  it("compares what it brings with what a repository has under the same id", async () => {
    const target = Repo.clone(source.path, "--mirror", "--no-hardlinks");
    const id = source.id("main:story");
    put(target.loosePath(id), deflateSync("blob 8\0impostor"));
    expect((await load(full, { repository: target.path })).warnings).toEqual([expect.stringContaining(id)]);
    expect(target.git("cat-file", "blob", id)).toBe(source.git("cat-file", "blob", id));
  });
});

describe("headers that load", () => {
  it("takes version 3, and gzip around it", async () => {
    for (const bytes of [
      source.run(["bundle", "create", "-q", "--version=3", "-", "--all"]),
      gzipSync(full),
    ]) {
      expect((await loaded(bytes)).fsck().refs()).toBe(source.refs());
    }
  });

  it("marks a filtered pack, and makes a repository that Git accepts", async () => {
    const target = await loaded(source.bundle("--all", "--filter=blob:none"));
    expect(target.fsck().packFiles(".promisor")).toHaveLength(1);
    expect((await verify(source.bundle("--all", "--filter=tree:0"))).warnings).toEqual([
      expect.stringContaining("tree:0"),
    ]);
  });

  it.each(["", " ", ` ${"é".repeat(5000)}`])(
    "takes a prerequisite's comment of any length (%#)",
    async (comment) => {
      const target = await loaded(early);
      await load(
        bundle([`-${source.id("main~")}${comment}`, `${source.id()} refs/heads/main`], split(increment).pack),
        { repository: target.path },
      );
      expect(target.fsck().id("main")).toBe(source.id());
    },
  );

  it("takes other work trees' heads without making refs of them", async () => {
    const repo = Repo.standard();
    repo.git("worktree", "add", "-q", "--detach", newPath("w"));
    const bytes = repo.bundle();
    expect(split(bytes).names).toContain("worktrees/w/HEAD");
    const target = (await loaded(bytes)).fsck();
    expect(target.refs()).toBe(repo.refs());
    expect(existsSync(target.file("worktrees"))).toBe(false);
  });

  it("takes a line twice, but not one name with two ids", async () => {
    const line = `${source.id()} refs/heads/main`;
    expect((await loaded(bundle([line, line], split(full).pack))).refs()).toBe(source.refs());
    expect(
      await refusal(bundle([line, `${source.id("main~")} refs/heads/main`], split(full).pack)),
    ).toContain("refs/heads/main twice");
  });

  it.each([1, 7])("gives the same result for chunks of %i bytes", async (size) => {
    const sha256 = Repo.standard("--object-format=sha256").bundle();
    for (const chain of [[full], [early, increment], [gzipSync(full)], [sha256]]) {
      expect(await verify(chain.map((bytes) => inChunks(bytes, size)))).toEqual(await verify(chain));
    }
    for (const bad of [
      full.subarray(0, 60),
      full.subarray(0, -100),
      flipped(full, 400),
      Buffer.from(full.toString()),
    ]) {
      expect(await failure(verify(inChunks(bad, size)), "DAMAGED")).toBe(
        await failure(verify(bad), "DAMAGED"),
      );
    }
  });
});

describe("refusals", () => {
  const packStart = full.indexOf("PACK");

  it.each([
    ["zstd", Buffer.from("28b52ffd00", "hex")],
    ["xz", Buffer.from("fd377a585a0000", "hex")],
    ["age", Buffer.from("age-encryption.org/v1\n-> X25519 ")],
    ["tar", spawnSync("tar", ["-cf", "-", "-C", source.gitDir, "HEAD"]).stdout],
    ["tar", spawnSync("tar", ["-czf", "-", "-C", source.gitDir, "HEAD"]).stdout],
    ["bare pack", split(full).pack],
    ["version 4", Buffer.from("# v4 git bundle\n\n")],
    ["'future=1'", bundle(["@future=1"], pack([]), 3)],
  ])("names %s", async (name, bytes) => {
    expect(await refusal(bytes, "UNSUPPORTED")).toContain(name);
  });

  it.each([
    ["empty", Buffer.alloc(0), /empty/],
    ["cut in its signature", full.subarray(0, 9), /cut short at offset 9/],
    ["cut in its header", full.subarray(0, 40), /cut short at offset 40/],
    ["only a header", full.subarray(0, packStart), /no pack follows/],
    ["cut in its pack", full.subarray(0, packStart + 500), /cut short at offset 500/],
    ["cut in its checksum", full.subarray(0, -1), /cut short at offset \d+/],
    ["flipped in an entry", flipped(full, packStart + 40), /offset 12 /],
    ["flipped in its checksum", flipped(full, -3), /checksum at offset \d+/],
    ["followed by another", Buffer.concat([full, full]), /stray bytes/],
    ["cut inside gzip", gzipSync(full).subarray(0, -4), /gzip/],
    ["UTF-16", Buffer.from(`\ufeff${full.toString("latin1")}`, "utf16le"), /UTF-16.*PowerShell/],
    ["UTF-8 with a mark", Buffer.from(`\ufeff${full.toString("latin1")}`), /UTF-8.*PowerShell/],
    ["UTF-8 from a code page", Buffer.from(full.toString("latin1")), /UTF-8.*PowerShell/],
    ["UTF-8 with replacements", Buffer.from(full.toString()), /UTF-8.*PowerShell/],
    ["CRLF", Buffer.from(full.toString("latin1").replaceAll("\n", "\r\n"), "latin1"), /CRLF.*text-mode/],
  ])("refuses a bundle that is %s", async (_, bytes, message) => {
    expect(await refusal(bytes)).toMatch(message);
  });

  const file = blob("content");
  const folder = tree(["100644", "f", file]);
  const onMain = (tip, ...rest) => bundle([`${tip.id} refs/heads/main`], pack([tip, ...rest]));

  it.each([
    ["a blob", onMain(commit(folder), folder), file],
    ["a tree", onMain(commit(folder), file), folder],
    ["a parent", onMain(commit(folder, [commit(folder)]), folder, file), commit(folder)],
    ["a ref's object", bundle([`${file.id} refs/tags/t`], pack([])), file],
    ["a delta's base", bundleOfFiles([file], [refDelta(blob("absent"), file)]), blob("absent")],
  ])("names %s that was left out", async (_, bytes, { id }) => {
    expect(await refusal(bytes)).toContain(id);
  });

  it("sees a link that only a tree's delta brings in", async () => {
    const entries = Array.from({ length: 50 }, (_, i) => ["100644", `f${100 + i}`, file]);
    // One byte of one id differs, so the delta copies nearly all of that entry.
    const absent = { id: `${file.id.slice(0, 20)}00${file.id.slice(22)}` };
    const [base, changed] = [tree(...entries), tree(...entries.with(25, ["100644", "f125", absent]))];
    expect(await refusal(onMain(commit(changed), base, offsetDelta(base, changed), file))).toContain(
      absent.id,
    );
  });

  it.each([
    [
      "a tree for a blob",
      onMain(commit(tree(["100644", "f", folder])), tree(["100644", "f", folder]), folder, file),
    ],
    ["a blob for a tree", onMain(commit(file), file)],
    ["a blob for a branch", onMain(file)],
    [
      "a blob for a tagged commit",
      ((tag) => bundle([`${tag.id} refs/tags/t`], pack([tag, file])))(
        object("tag", `object ${file.id}\ntype commit\ntag t\n\n`),
      ),
    ],
  ])("refuses %s", async (_, bytes) => {
    expect(await refusal(bytes)).toMatch(/takes \w{40} for a \w+, but it is a/);
  });

  it.each(["commit", "tree", "tag"])("refuses a %s whose links cannot be read", async (type) => {
    expect(await refusal(bundle([], pack([object(type, "nonsense")])))).toContain("offset 12");
  });

  it.each([
    "refs/../config",
    "config",
    "refs/heads/a b",
    "refs/heads/x.lock",
    "refs/heads/.x",
    "refs//x",
    "refs/heads/",
    "refs/heads/a\\b",
    "refs/x@{1}",
    "refs/\x1b[2J",
    "../HEAD",
    "",
  ])("refuses the name %j", async (name) => {
    expect(await refusal(bundle([`${source.id()} ${name}`], split(full).pack))).toContain("Git forbids");
  });

  it("refuses a header with one ref below another", async () => {
    expect(
      await refusal(bundle([`${source.id()} refs/a`, `${source.id()} refs/a/b`], split(full).pack)),
    ).toContain("cannot both exist");
  });

  it("refuses another hash, naming both", async () => {
    const sha256 = Repo.standard("--object-format=sha256").bundle();
    expect(await failure(load(sha256, { repository: Repo.init().path }), "REFUSED")).toMatch(/sha256.*sha1/);
    expect(await failure(verify([full, sha256]), "REFUSED")).toMatch(/sha256.*sha1/);
  });

  const hugeResult = (size) => ({
    type: "offsetDelta",
    back: 1,
    data: Buffer.from([7, ...sizeBytes(size), ...copy(0, 7)]),
  });
  it.each([
    ["count", pack([file], 2 ** 32 - 1)],
    ["blob size", pack([{ ...file, size: 2 ** 45 }])],
    ["tree size", pack([{ ...folder, size: 2 ** 45 }])],
    ["delta size", pack([file, { ...hugeResult(7), size: 2 ** 45 }])],
    ["delta result", pack([file, hugeResult(2 ** 24)])],
    ["delta result, larger", pack([file, hugeResult(2 ** 45)])],
    ["copy", pack([file, { type: "offsetDelta", back: 1, data: Buffer.from([7, 9, ...copy(0, 9)]) }])],
  ])("allocates nothing on the word of a %s", (_, packBytes) => {
    const script = `import { verify } from "gitbale";
      const error = await verify(${JSON.stringify(fileOf(bundle([], packBytes)))}).catch((error) => error);
      console.log(error.code, process.memoryUsage().arrayBuffers < 2 ** 26);`;
    expect(String(spawnSync(process.execPath, ["--input-type=module", "-e", script]).stdout)).toBe(
      "DAMAGED true\n",
    );
  });

  it("refuses deltas that go round in a circle, even if the repository can break it", async () => {
    const story = blob(source.run(["cat-file", "blob", "main:story"]));
    const other = blob(`${story.data}more`);
    const bytes = bundle([`-${source.id()}`], pack([refDelta(story, other), refDelta(other, story)]));
    expect(await failure(verify([full, bytes]), "DAMAGED")).toContain("delta on itself");
  });
});

describe("prerequisites", () => {
  const listing = `${source.id("main~")} two`;

  it("lists the missing ones with their comments, and exits 5", async () => {
    expect(await refusal(increment, "MISSING_PREREQUISITES")).toContain(listing);
    expect(gitbale(["verify"], { input: increment })).toMatchObject({
      status: 5,
      err: expect.stringContaining(listing),
    });
    await failure(verify([increment, early]), "MISSING_PREREQUISITES");
  });

  it.each([1, 2])("counts those of a clone %i deep as missing", async (depth) => {
    const shallow = Repo.clone(`file://${source.path}`, "--bare", `--depth=${depth}`);
    expect(await failure(load(increment, { repository: shallow.path }), "MISSING_PREREQUISITES")).toMatch(
      new RegExp(`${listing}.*shallow`, "s"),
    );
  });

  it("takes them from earlier bundles, a repository, or both", async () => {
    const repo = Repo.clone(source.path);
    repo.commit("four");
    const third = repo.bundle("main~..main");
    expect((await verify([early, increment, third])).bundles).toHaveLength(3);
    await verify([increment, third], { repository: (await loaded(early)).path });
  });

  it("accepts one that no ref reaches only if it is whole", async () => {
    const target = Repo.clone(source.path, "--bare", "--no-hardlinks");
    target.git("update-ref", "-d", "refs/heads/main");
    await load(increment, { repository: target.path, dryRun: true });
    const id = source.id("main~2:story");
    rmSync(target.loosePath(id));
    expect(await failure(load(increment, { repository: target.path }), "MISSING_PREREQUISITES")).toContain(
      id,
    );
  });

  it("does not let the source repository hide a gap in an increment", async () => {
    const left = source.id("main:dir/three.txt");
    const ids = source.reachable("main~..main").filter((id) => id !== left);
    const gappy = bundle(
      split(increment).lines,
      source.run(["pack-objects", "--stdout", "-q"], `${ids.join("\n")}\n`),
    );
    expect(await failure(verify(gappy, { repository: source.path }), "DAMAGED")).toContain(left);
    expect(await failure(load(gappy, { repository: (await loaded(early)).path }), "DAMAGED")).toContain(left);
  });

  it("gives a bundle that states none no files from the chain before it", async () => {
    const root = tree(["100644", "story", { id: source.id("main:story") }]);
    const bytes = bundle([`${commit(root).id} refs/heads/other`], pack([commit(root), root]));
    await failure(verify([full, bytes]), "DAMAGED");
    await failure(load(bytes, { repository: (await loaded(full)).path }), "DAMAGED");
  });

  it("finds an object that only an old commit of their history has", async () => {
    const root = tree(["100644", "story", { id: source.id("main~2:story") }]);
    const tip = commit(root, [{ id: source.id() }]);
    const bytes = bundle([`-${source.id()}`, `${tip.id} refs/heads/main`], pack([tip, root]));
    const target = await loaded(full);
    await verify(bytes, { repository: target.path });
    await load(bytes, { repository: target.path });
    expect(target.fsck().id("main")).toBe(tip.id);
  });
});
