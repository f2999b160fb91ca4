/** A blob is a pointer to gitbale exactly if it is one to git-lfs. */
import { spawnSync } from "node:child_process";
import { describe, expect, it } from "vitest";
import { parseAnyLfsPointer, parseLfsPointer, workFileIdOf } from "../../../src/format/object/lfs-pointer.js";
import { Repo } from "../../support/git.js";
import { loosePointers } from "../../support/lfs-pointers.js";
import { has } from "../../support/programs.js";
import { seeded } from "../../support/seeded.js";

const [ID, FIRST, SECOND] = ["ab", "cd", "ef"].map((digits) => digits.repeat(32));
const [VERSION, OID, SIZE] = ["version https://git-lfs.github.com/spec/v1", `oid sha256:${ID}`, "size 12"];
const extension = (key: string, id = FIRST): string => `${key} sha256:${id}`;
const lines = (...all: string[]): string => `${all.join("\n")}\n`;

/** The pointer as git-lfs would write it, or nothing. The blob lies amid other bytes, as it does in a pack. */
function ourReading(blob: Buffer): string | undefined {
  const pointer = parseAnyLfsPointer(
    Buffer.concat([Buffer.from("x"), blob, Buffer.from("9")]),
    1,
    1 + blob.length,
  );
  if (!pointer) return undefined;
  const extensions = pointer.extensions.map(({ name, inputId }) => extension(`ext-${name}`, inputId));
  return pointer.size === 0
    ? ""
    : lines(VERSION, ...extensions, `oid sha256:${pointer.id}`, `size ${pointer.size}`);
}

it("names no stored file for size 0, and knows the file from before its extensions", () => {
  const parse = (text: string) => parseLfsPointer(Buffer.from(text), 0, text.length);
  expect(parse(lines(VERSION, OID, "size 0"))).toBeUndefined();
  const pointer = parse(lines(VERSION, extension("ext-5-b", SECOND), extension("ext-2-a"), OID, SIZE));
  expect([pointer?.id, pointer && workFileIdOf(pointer)]).toEqual([ID, FIRST]);
});

describe.runIf(has("git-lfs"))("beside git-lfs", () => {
  function expectSameReading(blobs: Buffer[]): number {
    const { path: cwd } = Repo.init();
    const lfs = (input: Buffer, ...args: string[]) => spawnSync("git-lfs", args, { cwd, input });
    let pointers = 0;
    for (const blob of blobs) {
      const isPointer = lfs(blob, "pointer", "--check", "--stdin").status === 0;
      const theirs = isPointer ? String(lfs(blob, "smudge", "--skip").stdout) : undefined;
      expect(ourReading(blob), JSON.stringify(String(blob))).toBe(theirs?.replace(/^ext-\d-/gm, "ext-"));
      pointers += Number(isPointer);
    }
    return pointers;
  }

  it("takes the loose spellings", () => {
    const blobs = Object.values(loosePointers(ID, 12)).map((text) => Buffer.from(text).subarray(0, 2000));
    expect(expectSameReading(blobs)).toBe(blobs.length);
  });

  it("agrees on extensions, sizes and near misses", () => {
    const sizes = ["0", "-0", "-1", "+", "", " 12", "1_2", "0x12", "1e2", "12.0", "9223372036854775808"];
    const texts = [
      ...sizes.map((size) => lines(VERSION, OID, `size ${size}`)),
      lines(VERSION, extension("ext-0-gz"), OID, SIZE),
      lines(extension("ext-0-gz"), VERSION, OID, SIZE),
      lines(VERSION, extension("ext-7-b-c.d", SECOND), OID, extension("ext-1-a"), SIZE),
      lines(VERSION, OID, SIZE, extension("ext-0-gz")),
      lines(VERSION, extension("ext-0-a"), extension("ext-0-b"), OID, SIZE),
      lines(VERSION, "ext-0-a junk", extension("ext-0-a"), OID, SIZE),
      lines(VERSION, extension("ext-10-a"), OID, SIZE),
      lines(VERSION, extension("ext-0--a"), OID, SIZE),
      lines(VERSION, extension("ext-0-a", "12"), OID, SIZE),
      lines(VERSION, SIZE, OID),
      lines(VERSION, OID),
      lines(VERSION, OID, SIZE, "note more"),
      lines(VERSION, "name other", OID, SIZE),
      lines(VERSION, " ", OID, SIZE),
      lines(`${VERSION} `, OID, SIZE),
      lines(`${VERSION}0`, OID, SIZE),
      lines(`${VERSION}\r\r`, OID, SIZE),
      lines(`\ufeff${VERSION}`, OID, SIZE),
      lines(VERSION, `oid sha256:${ID.toUpperCase()}`, SIZE),
      lines(VERSION, `oid sha1:${ID}`, SIZE),
      [VERSION, OID, SIZE].join("\r"),
      lines(VERSION, OID, "size 1234").padStart(1027),
      lines(VERSION, OID, SIZE).padStart(1100),
    ];
    expect(expectSameReading(texts.map((text) => Buffer.from(text)))).toBeGreaterThan(5);
  });

  it("agrees on pointers with a stray byte", { tags: "slow" }, () => {
    const { below, pick } = seeded(Number(process.env.SEED ?? 1));
    const usual = Buffer.from(lines(VERSION, extension("ext-0-gz"), OID, SIZE));
    const edges = [...usual.keys()].filter((at) => at === 0 || usual[at] <= 32).flatMap((at) => [at, at + 1]);
    const blobs = Array.from({ length: Number(process.env.RUNS ?? 80) }, () => {
      const at = pick(edges);
      const stray = pick([0, 9, 10, 11, 13, 28, 32, 43, 48, 0x85, 0xa0]);
      return Buffer.concat([usual.subarray(0, at), Buffer.of(stray), usual.subarray(at + below(2))]);
    });
    expect(expectSameReading(blobs)).toBeGreaterThan(0);
  });
});
