/** Parses a server's first message: its capabilities and, in protocol 0, its refs. Protocol 2 lists refs on request. */
import { type HashAlgorithm, hashNamed, isHexId } from "../../base/bytes/hash.js";
import { GitbaleError } from "../../base/core/errors.js";
import { Limit } from "../../base/core/limits.js";
import { protocolError, TransientError } from "./errors.js";
import { DELIMITER, encodeLines, FLUSH, type PacketReader } from "./pkt-line.js";
import { quoteServer } from "./server-text.js";

/** The user agent. It must start with `git/`, which is how forges tell a Git client from a browser. */
export const AGENT = "git/gitbale";

/** The refs that a server lists. Their names are exactly as sent, and have not been checked for validity. */
export interface AdvertisedRefs {
  ids: Map<string, string>;
  /** The target of each symbolic ref. Protocol 0 reports only the target of HEAD. */
  targets: Map<string, string>;
}

export interface Advertisement extends AdvertisedRefs {
  version: 0 | 2;
  hash: HashAlgorithm;
  /** The server's capabilities by name. A capability that has no value maps to "". */
  capabilities: Map<string, string>;
  /** The server's shallow commits, whose parents it lacks. Only protocol 0 lists them here. */
  shallow: string[];
}

async function* limitedLines(reader: PacketReader): AsyncGenerator<string> {
  const [refs, size] = [new Limit("GITBALE_MAX_REFS"), new Limit("GITBALE_MAX_HEADER_SIZE")];
  const start = reader.position;
  for (let count = 0, line = await reader.line(); line !== undefined; line = await reader.line()) {
    if (!line.endsWith("^{}")) refs.check(count++, "the number of the server's refs");
    size.check(reader.position - start, "the size of the server's list of refs");
    yield line;
  }
}

export async function readAdvertisement(
  reader: PacketReader,
  isAfterService = false,
): Promise<Advertisement> {
  let version: 0 | 2 = 0;
  const capabilities = new Map<string, string>();
  const refs: AdvertisedRefs = { ids: new Map(), targets: new Map() };
  const shallow: string[] = [];
  let hasService = false;
  const addCapability = (text: string): void => {
    const [key, value = ""] = text.split(/=(.*)/s);
    const [name, target] = key === "symref" ? value.split(":") : [];
    if (target) refs.targets.set(name, target);
    // Keep a capability's first value: if the server lists several hashes, the first is the repository's.
    if (!capabilities.has(key)) capabilities.set(key, value);
  };
  for await (const line of limitedLines(reader)) {
    if (line.startsWith("# service=") && !isAfterService) hasService = true;
    else if (/^version [12]$/.test(line)) version = line === "version 2" ? 2 : 0;
    else if (version === 2) addCapability(line);
    else if (line.startsWith("shallow ")) shallow.push(checkedId(line.slice(8), hashOf(capabilities)));
    else {
      const [ref, list = ""] = line.split("\0");
      for (const capability of list.split(" ")) if (capability) addCapability(capability);
      const [id, name] = ref.split(/ (.*)/s);
      if (name !== ".have" && !name?.endsWith("^{}")) addRef(refs, name, checkedId(id, hashOf(capabilities)));
    }
  }
  // Over HTTP, a `# service=` line and a flush come first. If only those were read, the advertisement is still to come.
  if (hasService && version === 0 && refs.ids.size === 0) {
    const start = reader.position;
    return readAdvertisement(reader, true).catch((error) => {
      if (!(error instanceof TransientError) || reader.position > start) throw error;
      throw new TransientError(
        `the server greets and then lists nothing, as Gitea does for a wiki with no pages (${error.message})`,
      );
    });
  }
  return { version, hash: hashOf(capabilities), capabilities, shallow, ...refs };
}

function hashOf(capabilities: Map<string, string>): HashAlgorithm {
  const name = capabilities.get("object-format") ?? "sha1";
  const hash = hashNamed(name);
  if (hash) return hash;
  throw new GitbaleError("UNSUPPORTED", `the repository has the unknown hash '${quoteServer(name)}'`);
}

/** Returns an id from a server in lower case, and throws if it is not a valid hex id. */
export function checkedId(id: string, hash: HashAlgorithm): string {
  if (isHexId(id, hash)) return id.toLowerCase();
  throw protocolError(`something else in place of a ${hash.name} id`, id);
}

function addRef({ ids }: AdvertisedRefs, name: string | undefined, id: string): void {
  if (!name) throw protocolError("a ref with no name", id);
  if ((ids.get(name) ?? id) !== id) throw protocolError("two ids for one ref", name);
  ids.set(name, id);
}

/** Returns the capabilities that the client sends: `wanted`, `agent` and `object-format`, if the server offers them. */
export function capabilitiesToSend({ capabilities, hash }: Advertisement, wanted: string[]): string[] {
  return [...wanted, `agent=${AGENT}`, `object-format=${hash.name}`].filter((capability) =>
    capabilities.has(capability.split("=")[0]),
  );
}

/** Encodes a protocol 2 request: a command with its arguments. */
export function encodeCommand(server: Advertisement, command: string, args: string[]): Buffer {
  const start = [`command=${command}`, ...capabilitiesToSend(server, [])];
  return Buffer.concat([encodeLines(start), DELIMITER, encodeLines(args), FLUSH]);
}

export function encodeLsRefs(server: Advertisement): Buffer {
  const tellsOfUnborn = server.capabilities.get("ls-refs")?.split(" ").includes("unborn");
  return encodeCommand(server, "ls-refs", tellsOfUnborn ? ["symrefs", "unborn"] : ["symrefs"]);
}

export async function readLsRefs(reader: PacketReader, hash: HashAlgorithm): Promise<AdvertisedRefs> {
  const refs: AdvertisedRefs = { ids: new Map(), targets: new Map() };
  for await (const line of limitedLines(reader)) {
    const [id, name, ...attributes] = line.split(" ");
    if (id !== "unborn") addRef(refs, name, checkedId(id, hash));
    const target = attributes.find((each) => each.startsWith("symref-target:"));
    if (target) refs.targets.set(name, target.slice(target.indexOf(":") + 1));
  }
  return refs;
}
