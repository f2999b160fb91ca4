/** Fetches in a single round trip: the client sends all its wants and haves at once, and then `done`. */
import { GitbaleError } from "../../base/core/errors.js";
import { KiB, Limit } from "../../base/core/limits.js";
import { type Advertisement, capabilitiesToSend, checkedId, encodeCommand } from "./advertisement.js";
import { protocolError } from "./errors.js";
import { decodeLine, encodeLines, FLUSH, type PacketReader } from "./pkt-line.js";
import { checkChatter, isOnBand, SideBand } from "./side-band.js";

/**
 * Packets are joined into blocks of this size, because every block costs a call in each later stage of the pipeline.
 */
const JOINED_SIZE = 96 * KiB;

export interface FetchRequest {
  wants: string[];
  /** Commits whose history the server may leave out. */
  haves: string[];
  /** Lets the server send a thin pack, with deltas against objects that the `haves` reach. */
  allowsThin?: boolean;
}

export interface FetchResponse {
  /** The server's shallow commits, whose parents it lacks. */
  shallow: string[];
  pack: AsyncIterable<Buffer>;
}

export function encodeFetch(server: Advertisement, { wants, haves, allowsThin }: FetchRequest): Buffer {
  const options = ["ofs-delta", "no-progress", ...(allowsThin ? ["thin-pack"] : [])];
  const wanted = wants.map((id) => `want ${id}`);
  const rest = [...haves.map((id) => `have ${id}`), "done"];
  if (server.version === 2) return encodeCommand(server, "fetch", [...options, ...wanted, ...rest]);
  const band = ["side-band-64k", "side-band"].find((name) => server.capabilities.has(name));
  // Without a side band, an interrupted transfer would look the same as a damaged pack.
  if (!band) throw new GitbaleError("UNSUPPORTED", "the server is too old: it has no side band");
  wanted[0] += ` ${capabilitiesToSend(server, ["multi_ack_detailed", band, ...options]).join(" ")}`;
  return Buffer.concat([encodeLines(wanted), FLUSH, encodeLines(rest)]);
}

/**
 * Encodes a request that asks which of the `haves` the server also has. In protocol 2, the server answers that question
 * only if the request omits `done`.
 */
export function encodeNegotiation(server: Advertisement, request: FetchRequest): Buffer {
  if (server.version !== 2) return encodeFetch(server, request);
  const { wants, haves } = request;
  return encodeCommand(server, "fetch", [
    ...wants.map((id) => `want ${id}`),
    ...haves.map((id) => `have ${id}`),
  ]);
}

/** Reads a reply up to the start of its pack, and returns the commits that the server has acknowledged. */
export async function readAcknowledged(reader: PacketReader): Promise<string[]> {
  const ids: string[] = [];
  const start = reader.position;
  for (let packet = await reader.next(); packet && !isOnBand(packet); packet = await reader.next()) {
    checkChatter(reader.position - start);
    // In protocol 0, `ACK ID ready` may name a commit that the server lacks.
    const id = /^ACK ([0-9a-f]+)( common)?$/.exec(decodeLine(packet))?.[1];
    if (id) ids.push(id);
  }
  return ids;
}

export async function readFetch(reader: PacketReader, server: Advertisement): Promise<FetchResponse> {
  const shallow = [...server.shallow];
  const start = reader.position;
  for (;;) {
    const packet = await reader.next();
    checkChatter(reader.position - start);
    if (packet && isOnBand(packet)) return { shallow, pack: joined(new SideBand(reader).data(packet)) };
    const line = packet ? decodeLine(packet) : "";
    if (line.startsWith("shallow ")) shallow.push(checkedId(line.slice("shallow ".length), server.hash));
    else if (!/^(|ACK .*|NAK|acknowledgments|ready|shallow-info|packfile)$/.test(line))
      throw protocolError("something else in place of a pack", line);
  }
}

async function* joined(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const limit = new Limit("GITBALE_MAX_FETCH_SIZE");
  const waiting: Buffer[] = [];
  let [total, given] = [0, 0];
  for await (const chunk of chunks) {
    total += chunk.length;
    limit.check(total, "the size of the server's pack");
    waiting.push(chunk);
    if (total - given < JOINED_SIZE) continue;
    given = total;
    yield Buffer.concat(waiting.splice(0));
  }
  if (waiting.length > 0) yield Buffer.concat(waiting);
}
