import { createHash } from "node:crypto";
import {
  chmodSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

export const projectRoot = join(import.meta.dirname, "../..");

export const newFolder = () => mkdtempSync(join(tmpdir(), "case-"));

/** A path in a new folder, with nothing at it yet. */
export const newPath = (name = "new.git") => join(newFolder(), name);

export function put(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  if (lstatSync(path, { throwIfNoEntry: false })?.isFile()) chmodSync(path, lstatSync(path).mode | 0o200);
  writeFileSync(path, content);
  return path;
}

export const fileOf = (content, name = "x.bundle") => put(newPath(name), content);

export function flipped(bytes, at) {
  const copy = Buffer.from(bytes);
  copy[at < 0 ? copy.length + at : at] ^= 0x40;
  return copy;
}

export const flipByte = (path, at) => put(path, flipped(readFileSync(path), at));

/** Every path below a folder with its content's hash, to prove that nothing has changed. */
export function stateOf(folder) {
  const state = {};
  // As Latin-1, so that names which are not UTF-8 keep their bytes.
  const visit = (below) => {
    const pathOf = (name) => Buffer.concat([Buffer.from(`${folder}/`), Buffer.from(name, "latin1")]);
    for (const name of readdirSync(pathOf(below), "latin1")
      .sort()
      .map((entry) => below + entry)) {
      const status = lstatSync(pathOf(name));
      if (status.isFile())
        state[name] = createHash("sha1")
          .update(readFileSync(pathOf(name)))
          .digest("hex");
      else state[name] = status.isSymbolicLink() ? `-> ${readlinkSync(pathOf(name))}` : "folder";
      if (status.isDirectory()) visit(`${name}/`);
    }
  };
  visit("");
  return state;
}

/** `stateOf` a work tree, without any `.git`. */
export const workFilesOf = (folder) =>
  Object.fromEntries(Object.entries(stateOf(folder)).filter(([name]) => !/(^|\/)\.git($|\/)/.test(name)));

/** Bytes that do not compress, the same for the same seed. */
export const noise = (size, seed = "") =>
  createHash("shake128", { outputLength: size }).update(String(seed)).digest();

/** Text that makes good deltas. */
export const prose = (lines, seed = "") =>
  Array.from(
    { length: lines },
    (_, line) => `${line} ${noise(12, `${seed} ${line}`).toString("hex")}\n`,
  ).join("");
