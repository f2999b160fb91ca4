import fc from "fast-check";
import { prose } from "./files.js";
import { Repo } from "./git.js";
import { isThorough } from "./thorough.js";

const PATHS = ["a", "b.txt", "src/a", "src/lib/c", "src/lib/d", "src.c", "docs/x/y/z", "docs/readme"];

const change = fc.record({
  path: fc.constantFrom(...PATHS),
  version: fc.nat(12),
  removes: fc.nat(5).map((n) => n === 0),
});

/** Commits name their parents by a number that wraps round. Their clocks may tie or run backwards. */
export const history = fc.record({
  hash: fc.constantFrom("sha1", "sha1", "sha256"),
  commits: fc.array(
    fc.record({
      parents: fc.array(fc.nat(3), { maxLength: 3 }),
      isRoot: fc.nat(9).map((n) => n === 0),
      skew: fc.constantFrom(0, 0, 0, -1, -500, 500),
      changes: fc.array(change, { maxLength: 4 }),
    }),
    { minLength: 2, maxLength: 40, size: "max" },
  ),
  refs: fc.array(fc.record({ at: fc.nat(), kind: fc.constantFrom("heads", "tags", "pull", "annotated") }), {
    minLength: 1,
    maxLength: 6,
  }),
  storage: fc.constantFrom("loose", "packed", "several packs", "ref deltas", "bitmap", "multi-pack bitmap"),
});

/** Returns the repository, its commits' ids, and its refs' names. */
export function build({ hash, commits, refs, storage }) {
  const repo = Repo.init("--bare", `--object-format=${hash}`);
  const data = (text) => `data ${text.length}\n${text}\n`;
  const inParts = ["several packs", "multi-pack bitmap"].includes(storage);
  let script = "";
  commits.forEach(({ parents, isRoot, skew, changes }, i) => {
    const marks =
      i === 0 || isRoot ? [] : [...new Set([parents[0] ?? 0, ...parents].map((back) => i - (back % i)))];
    script += `reset refs/heads/main\ncommit refs/heads/main\nmark :${i + 1}\ncommitter T <t@example.com> ${1700000000 + i + skew} +0000\n${data(`commit ${i}`)}`;
    script += marks.map((mark, which) => `${which === 0 ? "from" : "merge"} :${mark}\n`).join("");
    for (const { path, version, removes } of changes)
      script += removes ? `D ${path}\n` : `M 644 inline ${path}\n${data(prose(10 + version))}`;
    script += `\nget-mark :${i + 1}\n${inParts && i % 9 === 8 ? "checkpoint\n" : ""}`;
  });
  const names = refs.map(({ at, kind }, i) => {
    const from = `from :${(at % commits.length) + 1}\n`;
    script +=
      kind === "annotated"
        ? `tag r${i}\n${from}tagger T <t@example.com> 1700000000 +0000\n${data("tag")}`
        : `reset refs/${kind}/r${i}\n${from}\n`;
    return `refs/${kind === "annotated" ? "tags" : kind}/r${i}`;
  });
  const limit = `fastimport.unpackLimit=${storage === "loose" ? 9999 : 0}`;
  const ids = String(
    repo.run(["-c", limit, "-c", "core.fsync=none", "fast-import", "--quiet", "--force"], script),
  )
    .trim()
    .split("\n");
  const repack = [
    "-c",
    `repack.useDeltaBaseOffset=${storage !== "ref deltas"}`,
    "-c",
    `repack.writeBitmaps=${storage === "bitmap"}`,
    "repack",
    "-adfq",
  ];
  if (["packed", "ref deltas", "bitmap"].includes(storage)) repo.git(...repack);
  if (storage === "multi-pack bitmap") repo.git("multi-pack-index", "write", "--bitmap");
  const kept = new Set(repo.git("rev-list", "--all").split("\n"));
  return { repo, ids: ids.filter((id) => kept.has(id)), names: ["refs/heads/main", ...names] };
}

/** A fixed seed, so that a failure repeats. Set SEED and RUNS to search further. */
export const seeded = (runs) => ({
  seed: Number(process.env.SEED ?? 1),
  numRuns: Number(process.env.RUNS ?? runs * (isThorough ? 10 : 1)),
  endOnFailure: true,
});
