import fc from "fast-check";
import { expect, it } from "vitest";
import { Copier } from "../../../src/base/bytes/copier.js";
import { applyDeltaInBlocks, CopyList, DeltaReader } from "../../../src/format/delta/delta.js";
import { DeltaSubject, deltaRoom } from "../../../src/format/delta/delta-encoder.js";
import { TreeLayout, TreeScanner } from "../../../src/format/object/tree.js";
import { noise } from "../../support/files.js";
import { inChunks } from "../../support/gitbale.js";
import { seeded } from "../../support/history.js";
import { blob, tree } from "../../support/packs.js";

function encode(base, target) {
  const out = Buffer.alloc(deltaRoom(target.length));
  return out.subarray(0, subjectOf(base).encode(subjectOf(target), out, out.length));
}

function apply(base, delta, copies?) {
  const reader = new DeltaReader().open(delta, delta.length);
  const result = Buffer.alloc(reader.resultSize);
  reader.apply(new Copier(base), 0, new Copier(result), 0, copies);
  return result;
}

it("makes deltas that give their target, whole or byte by byte", () => {
  const pieces = fc.array(
    fc.constantFrom(
      ...[0, 1, 15, 16, 17, 127, 128, 700, 70_000].map((size) => noise(size, size)),
      Buffer.alloc(300),
    ),
  );
  const property = fc.property(pieces, pieces, (from, to) => {
    const [base, target] = [Buffer.concat(from), Buffer.concat(to)];
    const delta = encode(base, target);
    expect(apply(base, delta).equals(target)).toBe(true);
    const access = { size: base.length, read: (buffer, at) => base.copy(buffer, 0, at) };
    const blocks = Array.from(
      applyDeltaInBlocks(access, inChunks(delta, delta.length < 2000 ? 1 : 999)),
      (block) => Buffer.from(block),
    );
    expect(Buffer.concat(blocks).equals(target)).toBe(true);
  });
  fc.assert(property, seeded(200));
});

it("skips only those entries of a tree that its base has", () => {
  // Names and ids that look like the starts of entries, to tempt the scanner out of step.
  const ids = [blob("a"), blob("b"), { id: Buffer.from("100644 a\0".padEnd(20, "1")).toString("hex") }];
  const entry = fc.tuple(
    fc.constantFrom("100644", "40000"),
    fc.constantFrom("a", "a-long-name-a", "100644 a", "x100644 a"),
    fc.constantFrom(...ids),
  );
  const entriesOf = (data, { starts, count }) =>
    Array.from({ length: count }, (_, i) => data.toString("hex", starts[i], starts[i + 1]));
  const property = fc.property(fc.array(entry), fc.array(entry), (from, to) => {
    const [base, target] = [tree(...from).data, tree(...to).data];
    const [scanner, baseLayout, layout, copies] = [
      new TreeScanner(20),
      new TreeLayout(),
      new TreeLayout(),
      new CopyList(),
    ];
    scanner.scan(base, 0, base.length, baseLayout);
    scanner.scan(apply(base, encode(base, target), copies), 0, target.length, layout, baseLayout, copies);
    const all = entriesOf(target, layout);
    expect(all).toEqual(to.map((one) => tree(one).data.toString("hex")));
    const read = [...scanner.entries.subarray(0, scanner.found)]
      .filter((_, i) => scanner.modes[i] >= 0)
      .map((i) => all[i]);
    expect([...read, ...entriesOf(base, baseLayout)]).toEqual(expect.arrayContaining(all));
  });
  fc.assert(property, seeded(1000));
});

function subjectOf(data) {
  const subject = new DeltaSubject();
  subject.reset(data.length);
  subject.data.set(data);
  return subject;
}
