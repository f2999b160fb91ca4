/** A bundle is a signature, capabilities (version 3), prerequisites, refs, an empty line, and a pack. */
import { decodeText, encodeText } from "../base/byte-text.js";
import { damaged, GitbaleError } from "../base/errors.js";
import { type HashAlgorithm, type HashName, hashNamed, isHexId, SHA1 } from "../base/hash.js";
import { BLOCK_SIZE, MAX_HEADER_LINE } from "../base/limits.js";

export interface BundleRef {
  name: string;
  id: string;
}

/** A commit that the reader must already have, with all its history. */
export interface Prerequisite {
  id: string;
  comment: string;
}

export interface BundleHeader {
  hash: HashName;
  /** Says which objects were left out on purpose, such as `blob:none`. */
  filter: string | null;
  prerequisites: Prerequisite[];
  refs: BundleRef[];
}

export const SIGNATURES = ["# v2 git bundle\n", "# v3 git bundle\n"];

/** Version 2 wherever it will do, because more readers know it. */
export function* encodeHeader({ hash, filter, prerequisites, refs }: BundleHeader): Generator<Buffer> {
  let text = hash === "sha1" && filter === null ? SIGNATURES[0] : `${SIGNATURES[1]}@object-format=${hash}\n`;
  if (filter !== null) text += `@filter=${filter}\n`;
  for (const { id, comment } of prerequisites) text += `-${id} ${comment}\n`;
  for (const { id, name } of refs) {
    text += `${id} ${name}\n`;
    if (text.length < BLOCK_SIZE) continue;
    yield encodeText(text);
    text = "";
  }
  yield encodeText(`${text}\n`);
}

/** Reads a header from chunks of any size. The names in it are not judged here. */
export class HeaderParser {
  readonly header: BundleHeader = { hash: "sha1", filter: null, prerequisites: [], refs: [] };
  #hash: HashAlgorithm = SHA1;
  #takesCapabilities = false;
  #lines = 0;
  #size = 0;
  #partial: Buffer[] = [];
  #partialSize = 0;
  readonly #ids = new Map<string, string>();

  /** Returns the bytes after the header, once it has ended. */
  write(chunk: Buffer): Buffer | undefined {
    this.#size += chunk.length;
    let at = 0;
    for (let end = chunk.indexOf(10); end >= 0; end = chunk.indexOf(10, at)) {
      this.#keep(chunk.subarray(at, end));
      const line = this.#partial.length === 1 ? this.#partial[0] : Buffer.concat(this.#partial);
      this.#partial = [];
      this.#partialSize = 0;
      at = end + 1;
      if (line.length === 0) return chunk.subarray(at);
      this.#readLine(decodeText(line));
    }
    if (at < chunk.length) this.#keep(chunk.subarray(at));
    return undefined;
  }

  cutShort(): Error {
    return damaged(`cut short at offset ${this.#size}, inside the header`);
  }

  #keep(piece: Buffer): void {
    this.#partial.push(piece);
    this.#partialSize += piece.length;
    if (this.#partialSize <= MAX_HEADER_LINE) return;
    throw new GitbaleError(
      "LIMIT",
      `line ${this.#lines + 1} of the header is over the limit of ${MAX_HEADER_LINE} bytes`,
    );
  }

  #readLine(line: string): void {
    if (++this.#lines === 1) this.#takesCapabilities = `${line}\n` === SIGNATURES[1];
    else if (line.startsWith("@") && this.#takesCapabilities) this.#readCapability(line.slice(1));
    else if (line.startsWith("-")) this.#readPrerequisite(line.slice(1));
    else this.#readRef(line);
  }

  #readCapability(capability: string): void {
    const [, key, value] = /^([^=]*)=?(.*)$/s.exec(capability) as string[];
    const hash = key === "object-format" ? hashNamed(value) : undefined;
    if (hash) {
      this.#hash = hash;
      this.header.hash = hash.name;
    } else if (key === "filter" && /^[!-~]+$/.test(value)) {
      this.header.filter = value;
    } else {
      throw new GitbaleError(
        "UNSUPPORTED",
        `the bundle needs the unknown capability '${capability.slice(0, 100)}'`,
      );
    }
  }

  #readPrerequisite(line: string): void {
    const [id, comment] = this.#split(line);
    this.header.prerequisites.push({ id, comment });
  }

  #readRef(line: string): void {
    const [id, name] = this.#split(line);
    const earlier = this.#ids.get(name);
    if (earlier === id) return;
    if (earlier) throw damaged(`the header lists ${name} twice, as ${earlier} and as ${id}`);
    this.#ids.set(name, id);
    this.header.refs.push({ name, id });
  }

  #split(line: string): [string, string] {
    const length = 2 * this.#hash.length;
    const id = line.slice(0, length);
    if (!isHexId(id, this.#hash) || (line.length > length && line[length] !== " ")) {
      throw damaged(`line ${this.#lines} of the header does not start with a ${this.#hash.name} id`);
    }
    this.#takesCapabilities = false;
    return [id.toLowerCase(), line.slice(length + 1)];
  }
}
