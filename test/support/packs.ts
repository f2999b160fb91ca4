/** Packs and bundles that Git reads and cannot be made to write. Nothing here uses gitbale's code. */
import { createHash } from "node:crypto";
import { deflateSync } from "node:zlib";

const KINDS = { commit: 1, tree: 2, blob: 3, tag: 4, offsetDelta: 6, refDelta: 7 };

export function object(type, content) {
  const data = Buffer.from(content);
  return { type, data, id: createHash("sha1").update(`${type} ${data.length}\0`).update(data).digest("hex") };
}

export const blob = (content) => object("blob", content);

export const tree = (...entries) =>
  object(
    "tree",
    Buffer.concat(
      entries.flatMap(([mode, name, { id }]) => [Buffer.from(`${mode} ${name}\0`), Buffer.from(id, "hex")]),
    ),
  );

export const SIGNATURE = "Test <test@example.com> 1700000000 +0000";

export const commit = (root, parents = [], author = SIGNATURE) =>
  object(
    "commit",
    `tree ${root.id}\n${parents.map(({ id }) => `parent ${id}\n`).join("")}author ${author}\ncommitter ${SIGNATURE}\n\nmessage\n`,
  );

export function sizeBytes(size) {
  const bytes = [];
  for (; size >= 128; size = Math.floor(size / 128)) bytes.push(128 | (size % 128));
  return [...bytes, size];
}

/** An instruction that copies from the base. */
export function copy(from, length) {
  const bytes = Buffer.alloc(8, 0xff);
  bytes.writeUInt32LE(from, 1);
  bytes.writeUIntLE(length, 5, 3);
  return [...bytes];
}

/** A delta that keeps what two objects share at their start and end. */
export function delta({ data: base }, { data: target }) {
  const most = Math.min(base.length, target.length);
  let head = 0;
  let tail = 0;
  while (head < most && base[head] === target[head]) head++;
  while (head + tail < most && base.at(-1 - tail) === target.at(-1 - tail)) tail++;
  const bytes = [...sizeBytes(base.length), ...sizeBytes(target.length), ...(head ? copy(0, head) : [])];
  for (let at = head; at < target.length - tail; at += 127) {
    const piece = target.subarray(at, Math.min(at + 127, target.length - tail));
    bytes.push(piece.length, ...piece);
  }
  return Buffer.from([...bytes, ...(tail ? copy(base.length - tail, tail) : [])]);
}

export const refDelta = (base, target) => ({ type: "refDelta", base: base.id, data: delta(base, target) });

/** `back` counts the entries between this one and its base. */
export const offsetDelta = (base, target, back = 1) => ({
  type: "offsetDelta",
  back,
  data: delta(base, target),
});

export function pack(entries, count = entries.length) {
  const parts = [Buffer.from("PACK\0\0\0\x02\0\0\0\0")];
  parts[0].writeUInt32BE(count, 8);
  const offsets = [12];
  for (const { type, data, size = data.length, base, back } of entries) {
    const offset = offsets.at(-1);
    const header = [
      (size >= 16 ? 128 : 0) | (KINDS[type] << 4) | (size % 16),
      ...(size >= 16 ? sizeBytes(Math.floor(size / 16)) : []),
    ];
    const link = base ? [...Buffer.from(base, "hex")] : [];
    for (
      let distance = back ? offset - offsets.at(-1 - back) : -1;
      distance >= 0;
      distance = Math.floor(distance / 128) - 1
    ) {
      link.unshift((link.length > 0 ? 128 : 0) | (distance % 128));
    }
    parts.push(Buffer.concat([Buffer.from([...header, ...link]), deflateSync(data)]));
    offsets.push(offset + parts.at(-1).length);
  }
  const body = Buffer.concat(parts);
  return Buffer.concat([body, createHash("sha1").update(body).digest()]);
}

export const bundle = (lines, packBytes, version = 2) =>
  Buffer.concat([
    Buffer.from(`# v${version} git bundle\n${lines.map((line) => `${line}\n`).join("")}\n`, "latin1"),
    packBytes,
  ]);

/** A bundle with one commit on main, whose tree lists `files` and whose pack also has `entries`. */
export function bundleOfFiles(files, entries) {
  const root = tree(...files.map((file, i) => ["100644", `file${String(i).padStart(6, "0")}`, file]));
  const tip = commit(root);
  return bundle([`${tip.id} refs/heads/main`], pack([tip, root, ...entries]));
}

/** A bundle's header lines after the signature, as Latin-1, and its pack. */
export function split(bytes) {
  const end = bytes.indexOf("\n\n");
  const packBytes = bytes.subarray(end + 2);
  const lines = bytes.toString("latin1", 0, end).split("\n").slice(1);
  const names = lines
    .filter((line) => /^[0-9a-f]/.test(line))
    .map((line) => line.slice(line.indexOf(" ") + 1));
  const prerequisites = lines
    .filter((line) => line.startsWith("-"))
    .map((line) => line.slice(1).split(" ")[0]);
  return { lines, names, prerequisites, pack: packBytes, count: packBytes.readUInt32BE(8) };
}
