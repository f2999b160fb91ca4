/** A bundle is a signature, capabilities (version 3), prerequisites, refs, an empty line, and a pack. */

import { type HashAlgorithm, type HashName, hashNamed, isHexId, SHA1 } from "../../base/bytes/hash.js";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { damaged, GitbaleError } from "../../base/core/errors.js";
import { BLOCK_SIZE, Limit, MAX_HEADER_LINE } from "../../base/core/limits.js";

export interface BundleRef {
  name: string;
  id: string;
}

/** A commit that the receiving repository must already have, with all its history. */
export interface Prerequisite {
  id: string;
  comment: string;
}

export interface BundleHeader {
  hash: HashName;
  /** The object filter, such as `blob:none`, that says which objects were left out on purpose. */
  filter: string | null;
  prerequisites: Prerequisite[];
  refs: BundleRef[];
}

const SPACE = 32;

export const SIGNATURES = ["# v2 git bundle\n", "# v3 git bundle\n"];

/**
 * Encodes a bundle's header. It uses version 2 unless the hash or a filter needs 3, as more programs read version 2.
 */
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

/** Parses a bundle's header from chunks of any size. It does not check that the ref names are valid. */
export class HeaderParser {
  readonly header: BundleHeader = { hash: "sha1", filter: null, prerequisites: [], refs: [] };
  #hash: HashAlgorithm = SHA1;
  #takesCapabilities = false;
  #lines = 0;
  #size = 0;
  #lineSize = 0;
  readonly #sizeLimit = new Limit("GITBALE_MAX_HEADER_SIZE");
  readonly #refLimit = new Limit("GITBALE_MAX_REFS");
  /**
   * The header lines that are not parsed yet. A line takes a tenth of the memory before it is parsed, so an oversized
   * header is refused before it has used much memory.
   */
  #waiting: Buffer[] = [];
  #seen = 0;

  /**
   * Takes the next chunk. Once the header has ended, returns the bytes after it. The parser keeps the chunks until
   * then, so the caller must not reuse their buffers.
   */
  write(chunk: Buffer): Buffer | undefined {
    let at = 0;
    let isEnd = false;
    for (let end = chunk.indexOf(10); end >= 0 && !isEnd; end = chunk.indexOf(10, at)) {
      this.#extendLine(end - at);
      isEnd = this.#lineSize === 0;
      if (!isEnd) this.#seen++;
      this.#lineSize = 0;
      at = end + 1;
    }
    if (!isEnd) this.#extendLine(chunk.length - at);
    const taken = isEnd ? chunk.subarray(0, at) : chunk;
    this.#size += taken.length;
    this.#waiting.push(taken);
    this.#sizeLimit.check(this.#size, "the size of the bundle's header");
    // Up to three of the lines are not refs: the signature and two capabilities.
    this.#checkRefs(this.#seen - 3);
    if (isEnd || (this.#size <= 2 * BLOCK_SIZE && at > 0)) this.#readWaiting();
    if (!isEnd) return undefined;
    this.header.refs = withoutRepeats(this.header.refs);
    this.#checkRefs(this.header.refs.length + this.header.prerequisites.length);
    this.#waiting = [];
    return chunk.subarray(at);
  }

  cutShort(): Error {
    return damaged(`cut short at offset ${this.#size}, inside the header`);
  }

  #checkRefs(count: number): void {
    this.#refLimit.check(count, "the number of the bundle's refs and prerequisites");
  }

  #readWaiting(): void {
    let rest: Buffer = Buffer.alloc(0);
    for (const chunk of this.#waiting) {
      const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
      let at = 0;
      for (let end = bytes.indexOf(10); end > at; end = bytes.indexOf(10, at)) {
        this.#readLine(bytes.subarray(at, end));
        at = end + 1;
      }
      rest = bytes.subarray(at);
    }
    this.#waiting = [rest];
  }

  #extendLine(length: number): void {
    this.#lineSize += length;
    if (this.#lineSize <= MAX_HEADER_LINE) return;
    throw new GitbaleError(
      "LIMIT",
      `line ${this.#seen + 1} of the header is over the limit of ${MAX_HEADER_LINE} bytes`,
    );
  }

  #readLine(line: Buffer): void {
    const first = String.fromCharCode(line[0]);
    if (++this.#lines === 1) {
      this.#takesCapabilities = `${decodeText(line)}\n` === SIGNATURES[1];
    } else if (first === "@" && this.#takesCapabilities) {
      this.#readCapability(decodeText(line).slice(1));
    } else if (first === "-") {
      const [id, comment] = this.#split(line.subarray(1));
      this.header.prerequisites.push({ id, comment });
    } else {
      const [id, name] = this.#split(line);
      this.header.refs.push({ name, id });
    }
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

  /**
   * Splits a line into its id and the rest. Each part is decoded separately, because a slice of one decoded string
   * would keep the whole string in memory.
   */
  #split(line: Buffer): [string, string] {
    const length = 2 * this.#hash.length;
    const id = line.toString("latin1", 0, length);
    if (!isHexId(id, this.#hash) || (line.length > length && line[length] !== SPACE)) {
      throw damaged(`line ${this.#lines} of the header does not start with a ${this.#hash.name} id`);
    }
    this.#takesCapabilities = false;
    return [id.toLowerCase(), decodeText(line.subarray(length + 1))];
  }
}

function withoutRepeats(refs: BundleRef[]): BundleRef[] {
  // Look for repeats by sorting. The names are nearly sorted already, so this is faster and smaller than a map.
  const names = refs.map(({ name }) => name).sort();
  if (!names.some((name, i) => name === names[i + 1])) return refs;
  const ids = new Map<string, string>();
  return refs.filter(({ name, id }) => {
    const earlier = ids.get(name);
    if (earlier && earlier !== id)
      throw damaged(`the header lists ${name} twice, as ${earlier} and as ${id}`);
    ids.set(name, id);
    return !earlier;
  });
}
